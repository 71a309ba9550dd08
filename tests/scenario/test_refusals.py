"""Bad input gets one line with the file, the key, the value and the cause."""

import contextlib
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slotsim.errors import InputError
from slotsim.scenario import Scenario, join_key, load
from slotsim.scenario.fields import MAX_SCENARIO_BYTES, tables_in

SIZE = "classes.downloads.size_kbit"
MARKOV = {"channel.memory": "markov", "channel.doppler_hz": 5}
AT_0_DB = {"classes.downloads.snr_db": 0}
JAKES = {"channel.memory": "jakes", "channel.doppler_hz": 5}
PACKETS = {"snr_db": 0, "packets": {"size_kbit": 1}}
REFUSALS = [
    ({"scheduler.window": 5}, "unknown key scheduler.window; did you mean window_slots?"),
    ({"sheduler.name": "rr"}, "did you mean scheduler?"),
    ({"run.max_flows": 3}, "did you mean traffic.max_flows?"),
    ({f"{SIZE}.maen": 3}, "size_kbit.maen; did you mean mean?"),
    ({f"{SIZE}.dist": "exponental"}, "did you mean exponential?"),
    ({f"{SIZE}.dist": "pareto"}, "size_kbit.shape: is missing"),
    ({SIZE: {"dist": "pareto", "mean": 1, "shape": 0.9}}, "shape = 0.9: a Pareto shape must"),
    ({SIZE: {"mean": 1}}, "a distribution needs dist"),
    ({SIZE: -5}, "size_kbit = -5: must be"),
    ({SIZE: [1, 2]}, "takes no list"),
    ({SIZE: {"dist": "uniform", "low": -1, "high": 3}}, "can give -1, but every value must be pos"),
    ({SIZE: {"dist": "choice", "values": [0, 3]}}, "can give 0"),
    ({SIZE: {"dist": "choice", "values": [1, 3], "probabilities": [0.5, 0.6]}}, "sum to 1"),
    ({SIZE: {"dist": "piecewise", "values": [1, 3], "cdf": [0.1, 0.9]}}, "must end at 1"),
    ({SIZE: {"dist": "normal", "mean": 400, "sd": 1}}, "can be negative"),
    ({"classes.downloads.snr_db": {"dist": "normal", "mean": 0, "sd": 30}}, "at least -100"),
    ({"classes.downloads.weight": [1, 3]}, "a list is for permanent users"),
    ({SIZE: None}, "size_kbit: is needed with arrivals_per_s"),
    ({"scheduler.name": "fp"}, "must be one of pf, kh"),
    ({"traffic.scale": math.nan}, "traffic.scale = nan: must be a finite number"),
    ({"run.duration_s": math.inf}, "must be a finite number"),
    ({"run.seed": True}, "run.seed = true: must be a whole number"),
    ({"traffic.scale": "1,5"}, "must be a number"),
    ({"scheduler.skip_idle": "no"}, "true or false"),
    ({"run.warmup": 1}, "must be below 1"),
    ({"run.slots": 10, "run.flows": 10}, "run.flows = 10: contradicts slots"),
    ({"run.precision": 0.1, "run.max_replications": 4}, "below replications"),
    ({"rate.model": "table", "rate.thresholds_db": [3, 1]}, "must increase, but 1 follows 3"),
    ({"rate": {"model": "table", "thresholds_db": [1, 2], "rates_kbps": [5]}}, "one rate for each"),
    ({"rate.model": "linear"}, "rate.scale_kbps: is needed"),
    ({"channel.fading": "nakagami"}, "channel.m: is needed"),
    ({"scheduler.name": "joint"}, "scheduler.frame: is needed"),
    ({"scheduler.frame": "RX"}, "letters K, R and W"),
    ({"classes.x": {"snr_db": 0, "distance_m": 100}}, "contradicts snr_db"),
    ({"classes.x": {"snr_db": [0, 1], "count": 3}}, "count = 3: makes 3 users, but snr_db lists 2"),
    ({"classes.x": {"count": 3}}, "classes.x: say where"),
    ({"classes.x": {"distance_m": [100, 20]}}, "20 m is below cell.min_distance_m = 35"),
    ({"classes.x": {"snr_db": [0, 101]}}, "snr_db (entry 2) = 101: must be at most 100"),
    ({"classes.x": {"snr_db": 0, "size_kbit": 1}}, "needs arrivals_per_s"),
    ({"classes.download.weight": 2}, "no class 'download'; did you mean downloads?"),
    ({"classes.downloads.packets.size_kbit": 1}, "packets: is for permanent users"),
    ({"classes.downloads.snr_db": [0, 1]}, "a list is for permanent users"),
    ({"classes.x": PACKETS, "run.engine": "fluid"}, "the fluid engine has no packets"),
    ({"classes": {"x": PACKETS}, "run.flows": 5}, "no class has arrivals_per_s"),
    ({"classes": {}}, "no users"),
    ({"classes": {"a\nb": PACKETS}}, "no control characters"),
    (MARKOV, "needs a steady snr_db in classes.downloads"),
    (MARKOV | AT_0_DB | {"channel.fading": "none"}, "needs fading"),
    (MARKOV | AT_0_DB | {"rate": {"model": "log", "scale_kbps": 1}}, "from a rate table"),
    (MARKOV | AT_0_DB | {"channel.feedback_delay_slots": 1}, "needs the SINR"),
    ({"channel.memory": "jakes"}, "channel.doppler_hz: is needed"),
    (JAKES | {"channel.fading": "nakagami", "channel.m": 2}, "is Rayleigh fading"),
    (JAKES | {"classes.downloads.doppler_hz": 301}, "= 301: is above half the slot rate, 300 Hz"),
    ({"sweep": {"traffic.scale": [1, -1]}}, '(at the sweep\'s point {"traffic.scale" = -1})'),
    ({"sweep": {"traffic.scael": [1]}}, "did you mean scale?"),
    ({"sweep": {"traffic.scale": 2}}, "must be a list"),
    ({"sweep": {"traffic.scale": [2, 2.0]}}, "each value once"),
    ({"sweep": {"scheduler.name": ["pf", "PF"]}}, "each value once"),
    ({"sweep": {"run.seed": range(1000), "traffic.scale": range(1, 1000)}}, "limit is 100,000"),
    ({"run.slots": 10**13 + 1}, "must be at most 1e13"),
    ({"run.duration_s": 1e11}, "slots; the limit is 1e13"),
    ({"run.seed": 2**63}, "must be at most 9223372036854775807"),
    ({"cell.rings": 11}, "must be at most 10"),
    ({"classes.downloads.weight": 2e9}, "must be at most 1e9"),
    ({"output.delay_thresholds_ms": range(65)}, "the limit is 64"),
    ({"classes": {str(k): {"snr_db": 0} for k in range(257)}}, "the limit is 256"),
    ({"classes": {k: {"snr_db": 0, "count": 60_000} for k in "ab"}}, "the limit is 100,000"),
    ({"scheduler.name": "score", "scheduler.window_slots": 10_001}, "up to 10000"),
]


@pytest.mark.parametrize(("overrides", "words"), REFUSALS, ids=[words for _, words in REFUSALS])
def test_refusal(overrides, words):
    with pytest.raises(InputError) as refusal:
        load("cell", overrides)
    message = str(refusal.value)
    assert message.startswith("cell.toml: ") and words in message and "\n" not in message


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"[scheduler]\nname = pf\n", "line 2, column 8) in 'name = pf'; put text in quotes"),
        (b"[run]\nwarmup = 0,5\n", "write decimals with a point"),
        ("[scheduler]\nname = “pf”\n".encode(), "use straight quotes"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\0\0\x08\x08", "not a text file"),
        (b"a = " + b"[" * 5000, "not valid TOML"),
        (b"[sweep" + b".a" * 2000 + b"]", "over 32 dotted parts"),
        (b"", "no users"),
        (b"```toml\n[run]\n```\n", "delete the code fence"),
    ],
    ids=range(8),
)
def test_broken_files(tmp_path, content, words):
    (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(InputError, match=r"s\.toml") as refusal:
        load(tmp_path / "s.toml")
    assert words in str(refusal.value)


def test_missing_and_oversized_files(tmp_path):
    with pytest.raises(InputError, match="did you mean load-sweep"):
        load("load-swep")
    with pytest.raises(InputError, match="is a folder"):
        load(tmp_path)
    with (tmp_path / "big.toml").open("wb") as file:
        file.truncate(MAX_SCENARIO_BYTES + 1)
    with pytest.raises(InputError, match="limit of 16 MiB"):
        load(tmp_path / "big.toml")


SESSIONS = load("sessions")
PATHS = [
    join_key([*path, name]) for path, table in tables_in(SESSIONS).items() for name in vars(table)
]
JUNK = st.recursive(
    st.one_of(st.booleans(), st.integers(), st.floats(), st.text(max_size=5), st.dates()),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["dist", "mean", "file", "x", ""]), inner, max_size=3)
    ),
    max_leaves=4,
)


@settings(max_examples=150)
@given(st.sampled_from(PATHS), JUNK, st.booleans())
def test_any_value_is_taken_or_refused_cleanly(key, value, swept):
    with contextlib.suppress(InputError):
        scenario = SESSIONS.replace({"sweep": {key: [value]}} if swept else {key: value})
        assert isinstance(scenario, Scenario) and scenario.to_toml() and scenario.slots >= 1
