"""The arguments with which a caller describes users by the laws of their rates."""

import numpy as np
from numpy.typing import ArrayLike

from slotsim.errors import InputError


def checked(
    rates_kbps: ArrayLike, probabilities: ArrayLike, weights: ArrayLike, counts: ArrayLike
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The first two as arrays [kind of user, outcome], and the others as arrays [kind]."""
    try:
        chances = np.atleast_2d(np.asarray(probabilities, dtype=float))
        kinds, outcomes = chances.shape
        rates = np.broadcast_to(np.asarray(rates_kbps, dtype=float), (kinds, outcomes))
        own, users = (np.broadcast_to(x, kinds).astype(float) for x in (weights, counts))
    except ValueError:
        raise InputError(
            "probabilities needs a row for each kind of user and a column for each of rates_kbps; "
            "weights and counts need one number, or one for each row"
        ) from None
    for name, holds, rule in (
        ("rates_kbps", (rates >= 0) & np.isfinite(rates), "be finite, and at least 0"),
        ("probabilities", chances >= 0, "be at least 0"),
        ("probabilities", chances.sum(axis=1) <= 1 + 1e-9, "add up to at most 1 for each kind"),
        ("weights", (own > 0) & np.isfinite(own), "be positive and finite"),
        ("counts", (users >= 1) & (users == np.round(users)), "be whole numbers, at least 1"),
    ):
        if not np.all(holds):
            raise InputError(f"{name} must {rule}")
    return rates, chances, own, users
