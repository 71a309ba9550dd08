"""The same scenario and seed give the same numbers as in the release that pinned them."""

import numpy as np
import pytest

from tests.engines import pinned


@pytest.mark.parametrize("case", pinned.CASES)
def test_the_tally_is_the_pinned_one(case):
    with np.load(pinned.STORED) as stored:
        expected = {k.partition(":")[2]: stored[k] for k in stored if k.startswith(f"{case}:")}
        same_arithmetic = stored[f"arithmetic:{case}"] == pinned.arithmetic()
    found = pinned.tally(case)
    assert found.keys() >= expected.keys()
    for key, value in expected.items():
        np.testing.assert_allclose(found[key], value, 0 if same_arithmetic else 1e-9, err_msg=key)
