"""Seeded random scenarios that reach every formula, and the edges of where each holds."""

import tomllib
from typing import Any

import numpy as np

from slotsim import InputError, Scenario
from slotsim.radio import gain, markov, population
from slotsim.scenario.distributions import distribution_of

Tables = dict[str, Any]

_SLOTS = 2_000_000  # of each replication, at an effort of 1
_FLUID_FLOWS = 100_000
_REPLICATIONS = 10


class _Dice:
    def __init__(self, *seed: int, links: bool = False) -> None:
        self._rng, self.links = np.random.default_rng(seed), links

    def one_of(self, *options: Any) -> Any:
        return options[self._rng.integers(len(options))]

    def chance(self, probability: float) -> bool:
        return bool(self._rng.random() < probability)

    def between(self, low: float, high: float) -> float:
        return float(f"{self._rng.uniform(low, high):.3g}")

    def log_between(self, low: float, high: float) -> float:
        return float(f"{np.exp(self._rng.uniform(np.log(low), np.log(high))):.3g}")


def is_stepped(index: int) -> bool:
    """Whether it has a network, subbands or the EV-DO link: a quarter do, of each kind in turn."""
    return (index + index // 8) % 4 == 3


def draw(seed: int, index: int, effort: float = 1, links: bool = False) -> Tables:
    """The tables of one valid scenario. `effort` scales the length of its run, and nothing else.

    With `links`, users have several antennas, and some scenarios a key of a real link.
    """
    dice = _Dice(seed, index, links=links)
    kind = ("flows", "flows", "permanent", "flows", "fluid", "flows", "packets", "mixed")[index % 8]
    while True:
        try:
            tables = _stepped(dice, kind) if is_stepped(index) else _tables(dice, kind)
            if links and dice.chance(0.4):
                tables = _with_real_link(dice, tables)
            markov.check(Scenario(**tables))
        except InputError:  # a combination that slotsim refuses
            continue
        run = tables["run"] | {"seed": 1000 * seed + index, "replications": _REPLICATIONS}
        length = "flows" if "flows" in run else "slots"
        if kind == "permanent" and "traffic" not in tables and _has_drops(tables):
            run |= {"replications": 20 * _REPLICATIONS, "slots": run["slots"] / 20, "warmup": 0.2}
        return tables | {"run": run | {length: max(int(run[length] * effort), 1000)}}


def _has_drops(tables: Tables) -> bool:
    held = tables["cell"].get("shadowing_hold_s") == np.inf
    return any(
        "placement" in keys
        or isinstance(keys.get("snr_db"), dict)
        or (held and "distance_m" in keys)
        for keys in tables["classes"].values()
    )


def _stepped(dice: _Dice, kind: str) -> Tables:
    """Subbands, the EV-DO link or a network, where rates are found slot by slot."""
    form = dice.one_of(*["subbands"] * 4, "evdo", *["network"] * 4, "pair", "moving")
    if form in ("pair", "moving"):
        return _pair(dice) if form == "pair" else _moving(dice)
    is_network = form == "network"
    kind = "mixed" if form == "evdo" else "flows" if kind == "fluid" else kind
    tables = _tables(dice, kind, is_network)
    run, channel = tables["run"], dict(tables["channel"])
    if form == "evdo":  # theory claims only the permanent users' mean SINR
        run["slots"] = _SLOTS // 100
        return tables | {"link": {"model": "evdo"}, "rate": {}}
    if not is_network or dice.chance(0.2):
        channel["subbands"] = dice.one_of(2, 3, 6)
        if dice.chance(0.4):
            channel["delay_spread_us"] = dice.log_between(0.02, 5)
    if is_network:
        run["engine"] = "network"
        tables["network"] = {"interference": dice.one_of("always", "busy")}
    tables["channel"] = channel
    scenario = Scenario(**tables)
    paths = 1 if scenario.draws_directly else 1 + scenario.faded_interferers / 2
    cost = scenario.sectors * scenario.channel.subbands * paths
    run["slots"] = min(run["slots"], int(_SLOTS / cost))
    return tables


def _with_real_link(dice: _Dice, tables: Tables) -> Tables:
    """One of the keys that few formulas cover, so that any value given in spite of it is judged."""
    name, late = next(iter(tables["classes"])), {"channel.feedback_delay_slots": 2}
    keys = dice.one_of(
        {f"classes.{name}.antennas": dice.one_of(1, 2, 4)},
        {f"classes.{name}.margin_db": 3},
        {f"classes.{name}.error_target": 0.1} | late,
        {"link.error_target": 0.1} | late,
        {"link.model": "harq"},
        {"scheduler.whole_band": True, "channel.subbands": 3},
        {"channel.los_k_db": 9, "cell.propagation": "itu-rma"},
    )
    run = tables["run"] | {"slots": tables["run"].get("slots", 0) // 8}
    return tomllib.loads(Scenario(**tables | {"run": run}).replace(keys).to_toml())


def _pair(dice: _Dice) -> Tables:
    """Two coupled cells, with users as far from the one site as their twins are from the other."""
    users = {"distance_m": dice.between(600, 1800), "angle_deg": 90}
    tables = {
        "run": {"engine": "network", "slots": _SLOTS // 4},
        "cell": {"sites": [[0, 0], [dice.between(800, 3000), 0]], "shadowing_db": 0},
        "channel": dice.one_of({"fading": "none"}, {}),
        "rate": _rate(dice),
        "scheduler": {"name": "rr"},
        "classes": {"c0": users | {"arrivals_per_s": 1, "size_kbit": 1}},
    }
    tables = _with_flows(dice, tables) | {"traffic": {}}
    keys = tables["classes"]["c0"]
    size = {"dist": "exponential", "mean": distribution_of(keys["size_kbit"]).expectation}
    return tables | {"classes": {"c0": keys | {"size_kbit": size, "session": None}}}


def _moving(dice: _Dice) -> Tables:
    """Users whose rate of handovers has a formula."""
    place = dice.one_of({"placement": "uniform"}, {"distance_m": dice.between(50, 200)})
    return {
        "run": {"engine": "network", "slots": _SLOTS // 50, "slot_ms": dice.one_of(2, 10, 50)},
        "cell": {"rings": 1, "shadowing_db": 0, "site_distance_m": dice.between(400, 2000)},
        "classes": {"c0": place | {"count": 2, "speed_kmh": dice.log_between(20, 300)}},
    }


def _tables(dice: _Dice, kind: str, is_network: bool = False) -> Tables:
    tables: Tables = {
        "run": {"slots": _SLOTS},
        "cell": dice.one_of(
            {"shadowing_db": 0}, {"shadowing_hold_s": np.inf}, {"shadowing_db": 0}, {}
        ),
        "channel": _channel(dice),
        "rate": _rate(dice),
        "scheduler": _scheduler(dice),
    }
    if is_network:
        tables["cell"] |= dice.one_of({"rings": 1}, {"rings": 1}, {"rings": 0, "sectors": 3})
        tables["cell"] |= {"serving": dice.one_of("strongest", "home")}
    if kind == "packets":
        return _with_packets(dice, tables, is_network)
    place, alike = _place(dice, is_network), dice.chance(0.5)
    tables["classes"] = classes = {}
    for number in range(dice.one_of(1, 1, 2, 2, 3) + (kind == "mixed")):
        keys = dict(place if alike else _place(dice, is_network))
        if dice.chance(0.5 if kind == "fluid" else 0.1):
            keys["weight"] = dice.one_of(2, 5, {"dist": "choice", "values": [1, 4]})
        beside = number > 0 and dice.chance({"mixed": 0.8, "fluid": 0.2}.get(kind, 0))
        if kind == "permanent" or beside:
            keys["count"] = dice.one_of(1, 2, 3, 8 if kind == "permanent" else 1)
        else:
            keys |= {"arrivals_per_s": 1, "size_kbit": 1}
        classes[f"c{number}"] = keys
    if kind == "fluid":
        tables["run"] = {"engine": "fluid", "flows": _FLUID_FLOWS}
        if dice.chance(0.4):
            tables["fluid"] = {"capacity_kbps": 1000, "redistribute": dice.chance(0.7)}
            if dice.chance(0.4):
                classes["c0"]["peak_kbps"] = dice.between(200, 900)
    else:
        tables["run"]["slots"] //= _cost(tables) * (8 if kind == "permanent" else 1)
    return tables if kind == "permanent" else _with_flows(dice, tables)


def _cost(tables: Tables) -> int:
    """Roughly, how much slower a slot is than with a table and independent Rayleigh fading."""
    channel, placed = tables["channel"], any("snr_db" not in c for c in tables["classes"].values())
    direct = channel.keys() <= {"antennas"} and tables["rate"].get("model") in (None, "table")
    if channel.get("memory") == "jakes":
        return 60 if placed else 4
    return 1 if direct or channel.get("fading") == "none" else 16 if placed else 2


def _channel(dice: _Dice) -> Tables:
    slow = {"memory": dice.one_of("jakes", "markov"), "doppler_hz": dice.log_between(0.2, 100)}
    nakagami = {"fading": "nakagami", "m": dice.one_of(0.5, 2, 4)}
    channel = dice.one_of({}, {}, {}, {}, {"fading": "none"}, nakagami, slow, slow)
    return channel | _antennas(dice)


def _antennas(dice: _Dice) -> Tables:
    return {"antennas": dice.one_of(2, 4)} if dice.links else {}


def _rate(dice: _Dice) -> Tables:
    own = {"model": "table", "thresholds_db": [-5, 4], "rates_kbps": [300, 1500]}
    continuous = ({"model": model, "scale_kbps": 600} for model in ("linear", "log"))
    return dice.one_of({}, {}, {}, {}, own, *continuous)


def _scheduler(dice: _Dice) -> Tables:
    others = dice.one_of("score", "mlwdf", "exp", "alpha-fair")
    name = dice.one_of("pf", "pf", "pf", "relative", "relative", "rr", "kh", "joint", others)
    if name == "joint":
        run = round(dice.log_between(1, 6000))
        return {"name": name, "frame": dice.one_of("KR", "KKW", "KRRW", "K" * run + "R" * run)}
    if name == "alpha-fair":
        return {"name": name, "alpha": dice.one_of(0, 0.5, 1, 2)}
    if name == "pf":
        start = dice.one_of("mean", "mean", "mean", "zero")
        window = dice.one_of(100, 100, 1000, round(dice.log_between(10, 10_000)))
        return {"name": name, "window_slots": window, "initial_average": start}
    return {"name": name}


def _place(dice: _Dice, is_network: bool) -> Tables:
    if is_network:
        return dice.one_of(*[{"distance_m": dice.between(200, 950)}] * 2, {"placement": "uniform"})
    spread = {"dist": "choice", "values": [dice.between(-8, 2), dice.between(0, 12)]}
    return dice.one_of(
        {"snr_db": dice.between(-6, 10)},
        {"snr_db": dice.between(-6, 10)},
        {"snr_db": dice.between(-18, 22)},
        {"snr_db": spread},
        {"distance_m": dice.between(200, 1100)},
        {"placement": "uniform"},
    )


def _with_flows(dice: _Dice, tables: Tables) -> Tables:
    """Sizes of 3 to 1,000 slots, and loads from next to nothing to more than the cell carries."""
    scenario = Scenario(**tables | {"run": {}, "fluid": {}, "classes": _without_peaks(tables)})
    traffic = tables["traffic"] = {}
    load = dice.one_of(dice.between(0.05, 0.7), dice.between(0.6, 0.95))
    if dice.chance(0.35):
        traffic["max_flows"], load = dice.one_of(2, 5, 10, 20), dice.between(0.3, 1.5)
        if dice.chance(0.5):
            traffic |= {"retry_probability": 0.6, "first_flow_retries": dice.chance(0.3)}
    if "fluid" not in tables:
        load *= float(gain.cell_gain(scenario, 8))
    flows = {name: keys for name, keys in tables["classes"].items() if "size_kbit" in keys}
    parts = np.array([dice.between(0.2, 1) for _ in flows])
    slots = dice.one_of(dice.log_between(3, 1000), dice.log_between(30, 400))
    for (name, keys), part in zip(flows.items(), parts / parts.sum(), strict=True):
        members = population.of_class(scenario, name)
        kbps = 1 / members.mean(1 / np.maximum(members.rates_kbps, 0.1))
        service_s = slots * dice.between(0.5, 2) * scenario.slot_s
        keys["size_kbit"] = _size(dice, service_s * (1000 if "fluid" in tables else kbps))
        keys["arrivals_per_s"] = float(f"{load * part / service_s:.3g}")
        if dice.chance(0.5 if "retry_probability" in traffic else 0.1):
            think_s = {"dist": "exponential", "mean": dice.log_between(0.05, 3)}
            keys["session"] = {"flows": {"dist": "geometric", "mean": 4}, "think_s": think_s}
    return tables


def _without_peaks(tables: Tables) -> Tables:
    return {name: keys | {"peak_kbps": None} for name, keys in tables["classes"].items()}


def _size(dice: _Dice, mean_kbit: float) -> Any:
    """Tails that are any heavier would be a test of the simulation's length."""
    mean = float(f"{mean_kbit:.3g}")
    return dice.one_of(
        mean,
        mean,
        {"dist": "exponential", "mean": mean},
        {"dist": "exponential", "mean": mean},
        {"dist": dice.one_of("lognormal", "hyperexponential"), "mean": mean, "cv": 1.5},
        {"dist": "pareto", "mean": mean, "shape": 3},
    )


def _with_packets(dice: _Dice, tables: Tables, is_network: bool) -> Tables:
    """Mostly Ishizaki and Hwang's model: two grades, and one or two packets a slot."""
    users, snr_db = dice.one_of(1, 2, 4, 8), dice.between(3, 16)
    place = {"distance_m": dice.between(200, 600)} if is_network else {"snr_db": snr_db}
    if dice.chance(0.8):
        tables["rate"] = {"model": "table", "thresholds_db": [5], "rates_kbps": [600]}
        slow = {"memory": "markov", "doppler_hz": dice.log_between(2, 50)}
        tables["channel"] = dice.one_of({}, slow, slow, {"fading": "none"}) | _antennas(dice)
    if dice.chance(0.6):
        frame = dice.one_of("R", "K", "KR", "RRK", "KW")
        tables["scheduler"] = {"name": "joint", "frame": frame, "skip_idle": dice.chance(0.3)}
    stay_on, stay_off = dice.one_of((1, 0), (0.8, 0.8), (0.9, 0.97))
    on = (1 - stay_off) / (2 - stay_on - stay_off)
    packets = {"size_kbit": dice.one_of(1, 1, 0.5), "stay_on": stay_on, "stay_off": stay_off}
    packets["probability"] = min(float(f"{dice.between(0.1, 0.8) / users / on:.3g}"), 1)
    tables["classes"] = {"c0": place | {"packets": packets}}
    if users > 1:
        rivals = {"packets": packets} if dice.chance(0.4) else {}
        tables["classes"]["c1"] = place | {"count": users - 1} | rivals
    tables["run"]["slots"] //= 4 * _cost(tables)
    return tables | {"output": {"delay_thresholds_ms": [10, 50, 200]}}
