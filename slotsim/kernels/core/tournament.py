"""The index with the least key, kept in a tree of matches.

Index i is leaf len(tree) / 2 + i, each other node holds the winner below it, and node 1 is root.
Every change takes the same steps, so unlike a heap it has no branch to mispredict.
"""

import numpy as np

from slotsim.kernels.core.heap import NODE
from slotsim.kernels.core.jit import inlined
from slotsim.kernels.core.records import zeros
from slotsim.kernels.core.simd import choose, reinterpret

ROOT = 1


def grown(tree: np.ndarray, capacity: int) -> np.ndarray:
    """A tree with the same keys and room for `capacity`. An empty index's key is infinite."""
    leaves, old = 1 << (capacity - 1).bit_length(), tree["key"][len(tree) // 2 :]
    tree = zeros(2 * leaves, NODE)
    tree["key"], tree["item"][leaves:] = np.inf, np.arange(leaves)
    tree["key"][leaves : leaves + len(old)] = old
    while leaves > 1:
        left, right = tree[leaves : 2 * leaves : 2], tree[leaves + 1 : 2 * leaves : 2]
        tree[leaves // 2 : leaves] = np.where(right["key"] < left["key"], right, left)
        leaves //= 2
    return tree


@inlined
def set_key(tree: np.ndarray, index: int, key: float) -> None:
    """Keys are compared by their bits, so any below 0 come first but in no useful order."""
    place, least = np.uint64(len(tree) // 2 + index), reinterpret(key, np.int64)
    while True:
        tree[place].key, tree[place].item = reinterpret(least, np.float64), index
        if place == ROOT:
            return
        rival = tree[place ^ np.uint64(1)]
        other = reinterpret(rival.key, np.int64)
        index, least = choose(other < least, rival.item, index), choose(other < least, other, least)
        place >>= np.uint64(1)
