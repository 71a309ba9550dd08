"""Chunks, grouping and checkpoints change no number."""

import numpy as np
import pytest

from slotsim import engines
from slotsim.engines.slots import model_state
from slotsim.engines.slots.batched import BatchedReplication
from slotsim.engines.slots.cell import CellReplication
from slotsim.scenario import Scenario
from tests.engines import pinned

PLACED = {
    "placed": {"distance_m": [100, 500, 900], "weight": {"dist": "uniform", "low": 1, "high": 2}}
}
SESSION = {"flows": {"dist": "geometric", "mean": 3}, "think_s": {"dist": "exponential", "mean": 1}}
SIZE = {"dist": "exponential", "mean": 100}
FLOWS = {"flows": {"placement": "uniform", "arrivals_per_s": 8, "size_kbit": SIZE}}
PACKETS = {"size_kbit": 1, "stay_on": 0.8, "stay_off": 0.9, "probability": 0.3}
CASES = {
    "batched": {"classes": PLACED},
    "alpha-fair": {"classes": PLACED, "scheduler": {"name": "alpha-fair", "alpha": 2}},
    "crowd": {"classes": {"all": {"placement": "uniform", "count": 70}}},
    "flows": {"classes": FLOWS},
    "score": {"classes": PLACED | FLOWS, "scheduler": {"name": "score"}},
    "sessions": {
        "classes": {"flows": FLOWS["flows"] | {"session": SESSION}},
        "scheduler": {"name": "relative"},
        "traffic": {"max_flows": 3, "retry_probability": 0.5},
    },
    "markov": {
        "classes": {"video": {"snr_db": [0, 5], "packets": PACKETS}, "bulk": {"snr_db": 0}},
        "channel": {"memory": "markov", "doppler_hz": 2},
        "scheduler": {"name": "mlwdf"},
    },
    "jakes": {
        "classes": {"cars": {"snr_db": [0, 5]}},
        "channel": {"memory": "jakes", "doppler_hz": 20, "feedback_delay_slots": 3},
    },
} | {case: pinned.CASES[case] for case in ("network", "evdo-link", "subbands", "harq")}


def scenario_of(case):
    return Scenario(**{"run": {"slots": 20_011}} | CASES[case])


def finished(replications, effort=1.0):
    while not all(each.done for each in replications):
        engines.advance(replications, effort)
    return [each.tally() for each in replications]


@pytest.mark.parametrize("case", CASES)
def test_small_chunks_and_restoring_give_the_same_tally(case):
    scenario = scenario_of(case)
    (whole,) = finished([engines.start(scenario, 3)])
    replication, chunks = engines.start(scenario, 3), 0
    while not replication.done:
        engines.advance([replication], 1e-4)
        chunks += 1
        if chunks % 7 == 1:
            saved, replication = replication.snapshot(), engines.start(scenario, 3)
            replication.adopt(saved)
    assert chunks > 5
    np.testing.assert_equal(replication.tally(), whole)


@pytest.mark.parametrize("case", ["batched", "alpha-fair"])
def test_a_replication_does_not_depend_on_its_company(case):
    scenario = scenario_of(case)
    batch = [engines.start(scenario, number) for number in range(11)]
    engines.advance(batch[4:6], 1e-4)
    together = finished(batch)
    for number in (0, 4, 10):
        np.testing.assert_equal(finished([engines.start(scenario, number)]), [together[number]])
    assert len({tally["user_kbit"][0] for tally in together}) == len(batch)


@pytest.mark.parametrize("users", [1, 2, 7, 12, 21, 48, 130])
@pytest.mark.parametrize("initial_average", ["mean", "zero"])
def test_lanes_and_the_single_loop_serve_the_same_users(users, initial_average):
    """Equal users on a rate table tie often, so this covers tie draws too."""
    scenario = Scenario(
        run={"slots": 3000, "warmup": 0},
        scheduler={"initial_average": initial_average},
        classes={"all": {"distance_m": 700, "count": users}},
    )
    lanes = finished([BatchedReplication(scenario, number) for number in range(3)])
    for number, tally in enumerate(lanes):
        (single,) = finished([CellReplication(scenario, number)])
        np.testing.assert_equal(tally["user_service_s"], single["user_service_s"])
        np.testing.assert_allclose(tally["user_kbit"], single["user_kbit"], rtol=1e-6)


def test_schedulers_meet_the_same_channels_and_arrivals():
    def tally(name):
        scenario = Scenario(run={"slots": 20_000}, scheduler={"name": name}, classes=PLACED | FLOWS)
        return finished([engines.start(scenario, 0)])[0]

    fair, in_turn = tally("pf"), tally("rr")
    np.testing.assert_allclose(fair["user_offered_kbit"], in_turn["user_offered_kbit"], rtol=1e-6)
    np.testing.assert_equal(fair["offered_s"], in_turn["offered_s"])
    assert (fair["user_kbit"] != in_turn["user_kbit"]).all()


@pytest.mark.parametrize(
    "keys",
    [
        {"link.model": "ideal", "classes.voice.packets": None, "classes.flows": None},
        {"network.interference": "always", "classes.flows.speed_kmh": 60},
        {"run.engine": "slot", "cell.neighbour_load": 0.5},
    ],
    ids=["backlogged", "always", "one cell"],
)
def test_forgetting_the_fading_once_it_is_heard_changes_no_number(keys, monkeypatch):
    scenario = scenario_of("harq").replace({"cell.shadowing_hold_s": np.inf} | keys)
    keeps = engines.start(scenario, 0)
    monkeypatch.setattr(model_state, "FEW_LINKS", 0)
    forgets = engines.start(scenario, 0)
    tally = finished([forgets])
    monkeypatch.undo()
    assert len(forgets.state.powers) == 1
    np.testing.assert_equal(tally, finished([keeps]))
