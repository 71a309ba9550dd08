"""Each shortcut gives the model's numbers if it draws directly, and otherwise their law."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from slotsim import Scenario, engines
from slotsim.engines.slots.model import ModelReplication
from tests.engines.stepped import finished

WEIGHT = {"dist": "uniform", "low": 1, "high": 2}  # so that no scores tie
SIZE = {"dist": "exponential", "mean": 50}
SOURCE = {"size_kbit": 1.3, "stay_on": 0.8, "stay_off": 0.9, "probability": 0.3}
TRAFFIC = {
    "bulk": {"count": 3},
    "web": {"arrivals_per_s": 6, "size_kbit": SIZE},
    "video": {"count": 2, "packets": SOURCE},
}
MARKOV = {"memory": "markov", "doppler_hz": 3}


def by_the_model(scenario, number=0):
    replication = ModelReplication(scenario, number)
    while not replication.done:
        engines.advance([replication])
    return replication.tally()


def has_a_close_call(scenario):
    """Whether a random number is within 1e-6 of a step of its law, as in about one run of ten."""
    run = ModelReplication(scenario, 0)
    for slot in range(scenario.slots):
        while not run.run_to(slot + 1, 1 << 40):
            pass
        net, present = run.state, np.flatnonzero(run.state.users["is_present"])
        if np.any(abs(net.uniforms[0, 0, slot % 8, present] - net.level_ccdf[:, present]) < 1e-6):
            return True
    return False


def assert_same(scenario):
    assert not scenario.uses_model
    fast, model = finished(scenario).tally(), by_the_model(scenario)
    assert fast["user_kbit"].sum() + np.sum(fast.get("flow_kbit", 0)) > 0
    is_same = all(np.allclose(model[key], value, 1e-6, 1e-6) for key, value in fast.items())
    if not is_same and scenario.draws_directly:
        assume(not has_a_close_call(scenario))  # the two laws are rounded differently
    for key, value in fast.items():
        np.testing.assert_allclose(model[key], value, 1e-6, 1e-6, err_msg=key)


@settings(max_examples=60)
@given(
    name=st.sampled_from(["pf", "kh", "relative", "rr", "alpha-fair", "mlwdf", "exp"]),
    kinds=st.sets(st.sampled_from(list(TRAFFIC)), min_size=1),
    where=st.sampled_from([{"snr_db": 2}, {"distance_m": 700}, {"placement": "uniform"}]),
    cell=st.sampled_from([{}, {"sectors": 3, "rings": 1}, {"neighbour_load": 0.4}]),
    cap=st.sampled_from([{}, {"max_sinr_db": 8}]),
    margin_db=st.sampled_from([0, 2]),
    seed=st.integers(0, 1000),
)
def test_direct_draws_give_the_models_numbers(name, kinds, where, cell, cap, margin_db, seed):
    assert_same(
        Scenario(
            run={"slots": 1000, "seed": seed},
            cell=cell | cap | {"shadowing_hold_s": 0.5},
            channel={"margin_db": margin_db},
            scheduler={"name": name, "alpha": 2},
            classes={kind: TRAFFIC[kind] | where | {"weight": WEIGHT} for kind in sorted(kinds)},
        )
    )


@pytest.mark.parametrize("law", [{}, {"fading": "nakagami", "m": 2}], ids=["rayleigh", "nakagami"])
def test_a_markov_chain_is_the_same_in_both(law):
    classes = {kind: keys | {"snr_db": 1, "weight": WEIGHT} for kind, keys in TRAFFIC.items()}
    assert_same(Scenario(run={"slots": 3000}, channel=MARKOV | law, classes=classes))


def test_a_markov_chain_runs_with_deadlines_buffers_periods_and_subbands():
    """A deadline that is never missed changes nothing, and each subband has a chain of its own."""
    voice = {"size_kbit": 0.3, "period_ms": 5, "buffer_packets": 3, "deadline_ms": 10}
    classes = {"bulk": {"snr_db": [0, 0]}, "voice": {"snr_db": -5, "packets": voice}}
    output, channel = {"timeline_slots": 4000}, MARKOV | {"subbands": 8}
    scenario = Scenario(run={"slots": 5000}, channel=channel, classes=classes, output=output)
    tally = finished(scenario).tally()
    assert tally["packets"][1] > 0 and tally["lost_packets"][1] > 0
    rates_kbps = tally["timeline"]["rate_kbps"][tally["timeline"]["user"] == 0]
    thresholds_db, table_kbps = scenario.rate.table()
    reached = np.exp(-(10 ** (thresholds_db / 10)))  # under Rayleigh fading at 0 dB
    mean_kbps, square = (reached @ np.diff(table_kbps**k, prepend=0) for k in (1, 2))
    deviation_kbps = np.sqrt((square - mean_kbps**2) / 8)
    # The timeline holds about 20 Doppler periods, each worth at least one independent draw.
    assert abs(rates_kbps.mean() - mean_kbps) < 4 * deviation_kbps / np.sqrt(20)
    assert rates_kbps.std() == pytest.approx(deviation_kbps, rel=4 / np.sqrt(2 * 20))


@pytest.mark.parametrize(
    "tables",
    [
        {"channel": {"fading": "nakagami", "m": 2.5}},
        {"channel": {"fading": "none"}, "cell": {"neighbour_load": 0.5}},
        {"channel": {"feedback_delay_slots": 2, "margin_db": 3}},
        {"rate": {"model": "shannon"}, "cell": {"max_sinr_db": 10}},
        {"scheduler": {"name": "score", "window_slots": 20}},
        {"scheduler": {"name": "joint", "frame": "RWK"}},
    ],
    ids=["nakagami", "neighbours", "late", "shannon", "score", "frame"],
)
def test_the_other_shortcuts_give_the_models_law(tables):
    classes = {"bulk": {"distance_m": [300, 900]}, "web": TRAFFIC["web"] | {"distance_m": 600}}
    cell = {"rings": 1, "shadowing_db": 0} | tables.get("cell", {})
    scenario = Scenario(**tables | {"run": {"slots": 6000}, "cell": cell, "classes": classes})
    assert not scenario.uses_model
    pairs = [(finished(scenario, k).tally(), by_the_model(scenario, k)) for k in range(12)]
    for key in ("user_kbit", "user_service_s", "user_offered_kbit", "lost_s"):
        fast, model = (np.array([pair[side][key] for pair in pairs]) for side in (0, 1))
        error = (fast - model).std(axis=0, ddof=1) / np.sqrt(len(pairs))
        assert np.all(abs((fast - model).mean(axis=0)) <= 5 * error + 1e-6 * fast.mean(axis=0)), key
