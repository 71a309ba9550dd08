"""The tables of a scenario that describe the run, the channel and the scheduler."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from slotsim.scenario import plugin_arguments
from slotsim.scenario.fields import (
    ANY_CASE,
    MAX_REPLICATIONS,
    MAX_SLOTS,
    ONE_OR_MORE,
    Conflict,
    DopplerHz,
    Flag,
    Number,
    Positive,
    RateKbps,
    Table,
    Text,
    at_most_one,
    key,
    resolve,
    whole,
)
from slotsim.scenario.keys import LENGTH_KEYS
from slotsim.scenario.plugin import Plugin, SchedulerName, UpdateName
from slotsim.scenario.plugin_arguments import MAX_STATE, OF_QUEUES, Parameter
from slotsim.scenario.schema.fading import (
    Antennas,
    Fading,
    FadingLaw,
    MarginDb,
    NakagamiM,
    RicianDb,
)
from slotsim.schedulers import AVERAGING, SCHEDULERS, Builtin

MAX_SCORE_WINDOW = 10_000
MAX_TIMELINE_SLOTS = 100_000

Replications = Annotated[int, *whole(1, MAX_REPLICATIONS)]


class Run(Table):
    """How long to simulate, and with which engine."""

    engine: Annotated[Literal["slot", "fluid", "network"], ANY_CASE] = key(
        "slot", "One cell slot by slot, event-driven processor sharing, or every sector."
    )
    seed: Annotated[int, *whole(0, 2**63 - 1)] = key(1, "The same seed gives the same results.")
    replications: Replications = key(8, "Independent runs, from which the intervals come.")
    slots: Annotated[int, *whole(1, MAX_SLOTS)] | None = key(
        1_000_000, "Length of one replication, warm-up included."
    )
    duration_s: Positive | None = key(None, "The length as a time, in place of `slots`.")
    flows: Annotated[int, *whole(1, MAX_SLOTS)] | None = key(
        None, "The length as the time in which this many arrivals are expected."
    )
    warmup: Number = key(0.05, "Leading fraction of the length left out of results.", ge=0, lt=1)
    slot_ms: Number = key(1000 / 600, "Length of a slot; 600 a second.", ge=1e-6, le=1e6)
    precision: Annotated[Number, Field(gt=0, lt=1)] | None = key(
        None, "Add replications until ci95 is at most this fraction of each class's main metric."
    )
    max_replications: Replications = key(1000, "Where `precision` gives up.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if at_most_one(self, LENGTH_KEYS) not in ([], ["slots"]):
            resolve(self, slots=None)
        if self.precision and self.max_replications < self.replications:
            cause = f"is below replications = {self.replications}; raise it"
            raise Conflict("max_replications", cause)
        return self


class Channel(Table):
    """Fast fading, on every path."""

    fading: FadingLaw = key("rayleigh", "The law of each path's power.")
    m: NakagamiM | None = key(None, "Nakagami's parameter; 1 is Rayleigh.")
    k_db: RicianDb | None = key(
        None, "For `rician`: the serving path's steady over scattered power."
    )
    los_k_db: RicianDb | None = key(
        None, "Under an ITU model: a serving path in sight is Rician, with this K."
    )
    antennas: Antennas = key(1, "At the user, who combines them by maximum ratio.")
    memory: Annotated[Literal["none", "markov", "jakes"], ANY_CASE] = key(
        "none", "Independent slots, a Markov chain on the rate grades, or Jakes's model."
    )
    doppler_hz: DopplerHz | None = key(None, "Maximum Doppler shift, for `markov` and `jakes`.")
    feedback_delay_slots: Annotated[int, *whole(0, 100_000)] = key(
        0, "The rate is chosen from the SINR this long ago; a slot that cannot carry it is lost."
    )
    margin_db: MarginDb = key(
        0.0, "Taken off that SINR before choosing the rate; the least that an outer loop takes."
    )
    subbands: Annotated[int, *whole(1, 512)] = key(
        1, "Each is scheduled by itself, and carries an equal part of the rate model's rate."
    )
    delay_spread_us: Annotated[Number, Field(ge=0, le=1e4)] | None = key(
        None, "The paths' RMS delay spread; without it, subbands fade independently."
    )

    @model_validator(mode="after")
    def _has_shape(self) -> Self:
        if self.fading == "nakagami" and self.m is None:
            raise Conflict("m", 'is needed with fading = "nakagami"; 1 is Rayleigh')
        if self.fading == "rician" and self.k_db is None:
            raise Conflict("k_db", 'is needed with fading = "rician"')
        return self

    @property
    def law(self) -> Fading:
        return Fading.of(self.fading, self.m, self.k_db)

    @property
    def shape(self) -> float:
        """Nakagami's m: 1 for Rayleigh fading and infinite for none."""
        return self.law.shape


class Scheduler(Table):
    """Who gets each slot."""

    name: SchedulerName = key("pf", 'A built-in scheduler, or "file.py:function".')
    window_slots: Number = key(
        100.0, "Time constant of the smoothed throughput; the history of `score`.", ge=2, le=1e7
    )
    initial_average: Annotated[Literal["mean", "zero"], ANY_CASE] = key(
        "mean", "A newcomer's smoothed throughput: its mean rate over the users present, or 0."
    )
    frame: Text | None = key(
        None, "For `joint`: K best rate, R next in turn, W at random by weight.", max_length=100_000
    )
    skip_idle: Flag = key(True, "If false, a user with an empty queue still takes its slots.")
    whole_band: Flag = key(
        False, "Give all of a slot's subbands to one user, judged by their effective SINR."
    )
    alpha: Number = key(1.0, "For `alpha-fair`: 0 is `kh` and 1 is `pf`.", ge=0, le=20)
    delay_scale_ms: Number = key(100.0, "For `exp`: the unit of delay.", ge=1e-6, le=1e9)
    params: dict[str, Parameter] = key(
        {}, "Named numbers, or lists of them, for your own functions.", max_length=64
    )
    state: dict[str, Number] | None = key(
        None, "Each user's own named numbers, at their first values.", max_length=MAX_STATE
    )
    update: UpdateName | None = key(
        None, 'A "file.py:function" that returns a user\'s new `state` after each slot.'
    )

    @field_validator("frame")
    @classmethod
    def _letters(cls, frame: str | None) -> str | None:
        letters = frame and "".join(frame.upper().split())
        if letters is not None and (not letters or set(letters) - set("KRW")):
            raise ValueError("must be made of the letters K, R and W")
        return letters

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.name == "joint" and self.frame is None:
            raise Conflict("frame", 'is needed with name = "joint", as in "RRK"')
        if self.name == "score" and (self.window_slots > MAX_SCORE_WINDOW or self.window_slots % 1):
            cause = f"must be a whole number up to {MAX_SCORE_WINDOW} for the score scheduler"
            raise Conflict("window_slots", cause)
        if self.plugin:
            update = getattr(self.update, "plugin", None)
            plugin_arguments.check(self.plugin, update, self.params, self.state or ())
        return self

    @property
    def plugin(self) -> Plugin | None:
        """The user's own function, if `name` is one."""
        name: Any = self.name
        return getattr(name, "plugin", None)

    @property
    def plugins(self) -> list[Plugin]:
        """The user's functions that run: the score, and then the update if there is one."""
        update = getattr(self.update, "plugin", None)
        return [each for each in (self.plugin, update) if each and self.plugin]

    @property
    def traits(self) -> Builtin:
        """Its row of the table of schedulers, or the like for a plug-in."""
        if self.plugin:
            takes = {name for each in self.plugins for name in (*each.required, *each.optional)}
            reads_queues = not takes.isdisjoint(OF_QUEUES)
            return Builtin(
                "", "PLUGIN", (*AVERAGING, "params", "state", "update"), (), True, reads_queues
            )
        row = SCHEDULERS[self.name]
        if self.name == "alpha-fair" and self.alpha in (0, 1):
            row = SCHEDULERS["pf" if self.alpha else "kh"]
            return row._replace(keys=(*row.keys, "alpha"))
        return row._replace(frame=str(self.frame)) if "frame" in row.keys else row


class Traffic(Table):
    """What applies to the flows of all classes."""

    max_flows: Annotated[int, *whole(1, 1_000_000)] | None = key(
        None, "Admission limit: a flow that finds this many is blocked."
    )
    retry_probability: Number = key(
        0.0, "That a session's blocked flow is tried again after a think time.", ge=0, le=1
    )
    first_flow_retries: Flag = key(False, "Also retry a session's first flow; no exact theory.")
    scale: Number = key(1.0, "Multiplies every class's `arrivals_per_s`.", gt=0, le=1e9)


class Fluid(Table):
    """The fluid engine's server."""

    capacity_kbps: RateKbps | None = key(
        None, "A fixed capacity. If absent, a flow's share is of its mean rate times G(n)."
    )
    redistribute: Flag = key(True, "Hand capacity that peak-limited flows leave to the others.")


class Output(Table):
    """What to measure besides the usual."""

    delay_thresholds_ms: Annotated[tuple[Annotated[Number, Field(ge=0)], ...], ONE_OR_MORE] = key(
        (), "Report P(packet delay > t) for each.", max_length=64
    )
    percentiles: Annotated[tuple[Annotated[Number, Field(gt=0, lt=100)], ...], ONE_OR_MORE] = key(
        (50.0, 90.0, 95.0, 99.0),
        "Of delays, and of the gaps between turns.",
        min_length=1,
        max_length=64,
    )
    distance_bands: Annotated[int, *whole(1, 1000)] = key(
        10, "Bands of distance or mean SNR in results by position."
    )
    by_position: Flag = key(
        False, "Report each class by distance and by mean SINR, as `fairness` does; it is slower."
    )
    flow_log: Flag = key(False, "Store one row per flow.")
    timeline_slots: Annotated[int, *whole(0, MAX_TIMELINE_SLOTS)] = key(
        0, "Record so many measured slots of the first replication, user by user."
    )
    series_s: Number | None = key(
        None, "Report throughput, flows and queues against time, in steps this long.", gt=0, le=1e18
    )

    @field_validator("delay_thresholds_ms", "percentiles")
    @classmethod
    def _sorted(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(values)))
