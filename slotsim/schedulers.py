"""The built-in schedulers. Each row names a rule of `kernels.scheduling.rules`."""

from typing import NamedTuple

AVERAGING = ("window_slots", "initial_average")


class Builtin(NamedTuple):
    rule: str  # how users are scored in a channel-aware slot
    keys: tuple[str, ...] = ()  # those of [scheduler] that it takes
    aliases: tuple[str, ...] = ()
    has_feedback: bool = False  # scores depend on who was served
    reads_queues: bool = False  # and on how long, or how much, data has waited
    frame: str = "K"  # unless `keys` has one


SCHEDULERS = {
    "pf": Builtin("PF", AVERAGING, ("proportional-fair",), has_feedback=True),
    "kh": Builtin("MAX_RATE", aliases=("max-rate", "best-cqi")),
    "relative": Builtin("RELATIVE"),
    "rr": Builtin("MAX_RATE", aliases=("round-robin",), frame="R"),
    "joint": Builtin("MAX_RATE", ("frame",)),
    "alpha-fair": Builtin("ALPHA_FAIR", (*AVERAGING, "alpha"), has_feedback=True),
    "score": Builtin("SCORE_BASED", ("window_slots",)),
    "mlwdf": Builtin("MLWDF", AVERAGING, ("m-lwdf",), has_feedback=True, reads_queues=True),
    "exp": Builtin("EXP", (*AVERAGING, "delay_scale_ms"), has_feedback=True, reads_queues=True),
}

NAMES = {alias: name for name, row in SCHEDULERS.items() for alias in (name, *row.aliases)}
