import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from slotsim.kernels.core import heap, tournament

KEY = st.one_of(st.floats(0, 1e300), st.just(np.inf))


@numba.njit(_nrt=False)
def set_key(tree, seat, key):
    tournament.set_key(tree, seat, key)


@given(st.lists(st.tuples(st.integers(0, 40), KEY), min_size=1, max_size=60))
def test_the_root_is_the_least_key_as_seats_change_and_grow(changes):
    tree, keys = tournament.grown(np.zeros(0, heap.NODE), 2), {}
    for seat, key in changes:
        if seat >= len(tree) // 2:
            tree = tournament.grown(tree, seat + 1)
        set_key(tree, seat, key)
        keys[seat] = key
        least, winner = tree[tournament.ROOT].tolist()
        assert least == min(keys.values()) == keys.get(winner, np.inf)
