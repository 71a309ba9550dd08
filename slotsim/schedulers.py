"""The built-in schedulers. Each row names a rule of `kernels.model.rules`."""

from typing import NamedTuple

AVERAGING = ("window_slots", "initial_average")


class Builtin(NamedTuple):
    title: str  # in figures
    rule: str  # how users are scored in a channel-aware slot
    keys: tuple[str, ...] = ()  # those of [scheduler] that it takes
    aliases: tuple[str, ...] = ()
    has_feedback: bool = False  # scores depend on who was served
    reads_queues: bool = False  # and on how long, or how much, data has waited
    frame: str = "K"  # unless `keys` has one


SCHEDULERS = {
    "pf": Builtin("Proportional fair", "PF", AVERAGING, ("proportional-fair",), has_feedback=True),
    "kh": Builtin("Max-rate", "MAX_RATE", aliases=("max-rate", "best-cqi")),
    "relative": Builtin("Relative best", "RELATIVE"),
    "rr": Builtin("Round robin", "MAX_RATE", aliases=("round-robin",), frame="R"),
    "joint": Builtin("Joint", "MAX_RATE", ("frame",)),
    "alpha-fair": Builtin("α-fair", "ALPHA_FAIR", (*AVERAGING, "alpha"), has_feedback=True),
    "score": Builtin("Score-based", "SCORE_BASED", ("window_slots",)),
    "mlwdf": Builtin(
        "M-LWDF", "MLWDF", AVERAGING, ("m-lwdf",), has_feedback=True, reads_queues=True
    ),
    "exp": Builtin(
        "Exponential rule",
        "EXP",
        (*AVERAGING, "delay_scale_ms"),
        has_feedback=True,
        reads_queues=True,
    ),
}

NAMES = {alias: name for name, row in SCHEDULERS.items() for alias in (name, *row.aliases)}
