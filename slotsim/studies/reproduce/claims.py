"""A paper's statements as numeric checks, and the one rule that judges them all.

A claim is a set of inequalities. It holds when every 95% interval lies inside its tolerance, and
fails when the simulation contradicts it by more than chance allows. Chance is shared out by
Bonferroni's rule, first among `MAX_CLAIMS` claims and then among a claim's inequalities, so that a
correct program fails any claim of a whole reproduction with probability at most `FAMILY_RISK`.
Exact numbers get no such allowance.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from slotsim.studies.values import Number, Value

FAMILY_RISK = 0.01
MAX_CLAIMS = 400
_PLAIN_RISK = 0.025  # one side of a 95% interval
_ORDER = "none (a strict inequality)"
_LISTED = 6  # a longer comparison is described by its worst element


@dataclass(frozen=True)
class Check:
    """Quantities that must not be positive, with words for what was compared. Join with `&`."""

    excesses: tuple[Value, ...]
    ours: str
    expected: str
    confirmed: bool  # every 95% interval lies inside the tolerance
    tolerance: str = "none"

    def __and__(self, other: Check) -> Check:
        return Check(
            self.excesses + other.excesses,
            f"{self.ours}; {other.ours}",
            f"{self.expected}; {other.expected}",
            self.confirmed and other.confirmed,
            "; ".join(dict.fromkeys([*self.tolerance.split("; "), other.tolerance])),
        )

    def holds(self, risk: float = FAMILY_RISK / MAX_CLAIMS) -> bool:
        """False if any inequality is contradicted, or rests on a missing value."""
        count = sum(excess.mean.size for excess in self.excesses)
        return all(
            excess.mean.size > 0 and np.all(excess.mean <= excess.margin(risk / max(count, 1)))
            for excess in self.excesses
        )


@dataclass(frozen=True)
class Claim:
    """A judged statement, as the report and `--json` give it."""

    text: str
    paper: str
    ours: str
    holds: bool  # not contradicted; only `verdict` tells whether it is confirmed
    conclusive: bool  # False: not contradicted, but an interval reaches outside the tolerance
    disagreement: str | None = None
    tolerance: str = "not recorded"
    regression: bool = False  # a check of this program, and no statement of the paper

    @property
    def failed(self) -> bool:
        return self.verdict == "fails"

    @property
    def verdict(self) -> str:
        if self.holds:
            return "holds" if self.conclusive else "not contradicted"
        return "disagrees" if self.disagreement else "fails"


def judge(
    text: str,
    check: Check,
    paper: str | None = None,
    disagreement: str | None = None,
    recorded: Check | None = None,
) -> Claim:
    """Decide a claim.

    A known disagreement is judged at plain 95%. It is excused only while it keeps its `recorded`
    size; any other size is a change in this program, and fails.
    """
    if recorded and not recorded.holds():
        return judge(f"{text}: the disagreement keeps its recorded size", recorded)
    holds = check.holds(2 * _PLAIN_RISK) if disagreement else check.holds()
    return Claim(
        text,
        paper or check.expected,
        check.ours,
        holds,
        conclusive=check.confirmed or not holds,
        disagreement=None if holds else disagreement,
        tolerance=check.tolerance,
    )


def close(
    ours: Number, expected: Number, rel: float = 0.0, tol: ArrayLike = 0.0, why: str = ""
) -> Check:
    """`ours` equals `expected`, to within the tolerance rel · |expected| + tol.

    The tolerance is for printed digits, a known bias or the meaning of a paper's words, never for
    noise, and `why` says which.
    """
    ours, expected = _aligned(ours, expected)
    gap, allowed = ours - expected, rel * np.abs(expected.mean) + np.asarray(tol)
    over, under = gap - allowed, -gap - allowed
    ends = dict.fromkeys(f"{end:.3g}" for end in (np.min(tol), np.max(tol)))
    words = [f"{100 * rel:g}%"] * (rel > 0) + [" to ".join(ends)] * bool(np.any(tol))
    tolerance = (" + ".join(words) or "none") + (f" ({why})" if why else "")
    worst = over if _worst_score(over) >= _worst_score(under) else under
    confirmed = bool(np.all(np.abs(gap.mean) + gap.ci95 <= allowed))
    return Check((over, under), *_describe(worst, ours, expected), confirmed, tolerance)


def unbiased(
    ours: Number, exact: Number, rel: float = 0.02, why: str = "the accuracy of exact theory"
) -> Check:
    """A simulation estimates an exact value: any gap that chance cannot explain fails.

    No interval can confirm an equality, so it counts as confirmed once they all lie within `rel`.
    """
    near, equal = close(ours, exact, rel, why=why), close(ours, exact)
    return replace(
        near if equal.holds() else equal,  # described by the element that decides the verdict
        excesses=equal.excesses,
        tolerance=f"{near.tolerance} to hold, but any gap beyond chance fails",
    )


def below(ours: Number, limit: Number) -> Check:
    """`ours` is less than `limit`, element by element."""
    ours, limit = _aligned(ours, limit)
    return _ordered(ours - limit, ours, limit, "below")


def above(ours: Number, limit: Number) -> Check:
    """`ours` is greater than `limit`, element by element."""
    ours, limit = _aligned(ours, limit)
    return _ordered(limit - ours, ours, limit, "above")


def between(ours: Number, low: Number, high: Number) -> Check:
    """`ours` lies between two limits."""
    ours = Value.of(ours)
    check = above(ours, low) & below(ours, high)
    return replace(check, ours=str(ours)) if ours.mean.size <= _LISTED else check


def increasing(ours: Number) -> Check:
    """Each element along the first axis is greater than the one before."""
    ours = Value.of(ours)
    return replace(above(ours[1:], ours[:-1]), ours=_course(ours), expected="increasing")


def decreasing(ours: Number) -> Check:
    """Each element along the first axis is less than the one before."""
    ours = Value.of(ours)
    return replace(below(ours[1:], ours[:-1]), ours=_course(ours), expected="decreasing")


def fact(holds: bool, ours: str, expected: str = "yes") -> Check:
    """Something that involves no chance, with words for what we found."""
    return Check((Value.of(float(not holds)),), ours, expected, True)


def _ordered(excess: Value, ours: Value, limit: Value, word: str) -> Check:
    # The order is strict: with no noise to excuse it, equality fails.
    excess = excess + np.finfo(float).tiny
    mine, theirs = _describe(excess, ours, limit)
    confirmed = bool(np.all(excess.mean < -excess.ci95))
    return Check((excess,), mine, f"{word} {theirs}", confirmed, _ORDER)


def _aligned(first: Number, second: Number) -> tuple[Value, Value]:
    """Both as flat Values of one length."""
    first, second = Value.of(first), Value.of(second)
    zeros = np.zeros(np.broadcast_shapes(first.mean.shape, second.mean.shape))
    return (first + zeros).ravel(), (second + zeros).ravel()


def _scores(excess: Value) -> np.ndarray:
    """How near each inequality is to failing: in intervals, or in its own units if exact."""
    ci95 = excess.ci95
    return np.nan_to_num(excess.mean / np.where(ci95 > 0, ci95, 1), nan=np.inf, posinf=np.inf)


def _worst_score(excess: Value) -> float:
    return float(np.max(_scores(excess), initial=-np.inf))


def _describe(excess: Value, ours: Value, other: Value) -> tuple[str, str]:
    if len(ours) == 0:
        return "no values", "some values"
    if len(ours) > _LISTED:
        worst = int(np.argmax(_scores(excess)))
        return f"{ours[worst]} (the worst of {len(ours)})", str(other[worst])
    is_one_number = np.all(other.mean == other.mean[0])
    return str(ours), str(other[0] if is_one_number else other)


def _course(ours: Value) -> str:
    if ours.mean.size <= _LISTED:
        return str(ours)
    return f"from {ours[0]} to {ours[-1]}, in {len(ours) - 1} steps"
