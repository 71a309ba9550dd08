"""A binary min-heap of (key, item) pairs."""

import numpy as np

from slotsim.kernels.core.jit import inlined

NODE = np.dtype([("key", "f8"), ("item", "i8")], align=True)


@inlined
def _sift_up(heap: np.ndarray, hole: int, key: float, item: int) -> None:
    while hole > 0:
        parent = heap[np.uint64((hole - 1) >> 1)]
        if parent.key <= key:
            break
        node = heap[np.uint64(hole)]
        node.key, node.item = parent.key, parent.item
        hole = (hole - 1) >> 1
    node = heap[np.uint64(hole)]
    node.key, node.item = key, item


@inlined
def push(heap: np.ndarray, size: int, key: float, item: int) -> None:
    """Add a pair to a heap that holds `size`."""
    _sift_up(heap, size, key, item)


@inlined
def pop(heap: np.ndarray, size: int) -> None:
    """Remove the root of a heap that holds `size`.

    The hole sinks all the way before the last pair rises into it: that needs no branch on keys.
    """
    last = heap[np.uint64(size - 1)]
    key, item = last.key, last.item
    hole, child = 0, 1
    while child < size - 1:
        child += heap[np.uint64(child + 1)].key < heap[np.uint64(child)].key
        node, smaller = heap[np.uint64(hole)], heap[np.uint64(child)]
        node.key, node.item = smaller.key, smaller.item
        hole, child = child, 2 * child + 1
    _sift_up(heap, hole, key, item)
