"""A margin that misses its target, and a link that misleads, are warned of; sound ones are not."""

import pytest

from slotsim import Scenario, run
from slotsim.kernels.model.link import MOST_EXTRA_MARGIN_DB
from slotsim.metrics import link_warnings

OLD_REPORTS = Scenario(
    run={"slots": 3000, "warmup": 0.3},
    channel={"feedback_delay_slots": 1},
    link={"error_target": 0.01},
    rate={"model": "log", "scale_kbps": 500},
    scheduler={"name": "rr"},
    classes={"ue": {"snr_db": 10, "count": 2}},
)
TABLE = {"rate": {"model": "table", "thresholds_db": [0], "rates_kbps": [1000]}}
REUSE = {"cell.sectors": 3, "network.reuse": 3, "channel.subbands": 3}
HARQ = {"link": {"model": "harq"}, "rate": {"model": "lte"}}


def simulate(keys, base=OLD_REPORTS):
    point = run(base.replace(keys), jobs=1).points[0]
    return dict(point.warnings), point.metrics


def test_a_warm_up_is_short_just_when_the_margin_is_below_that_of_a_long_run():
    """Errors have the chance 1 / (1 + margin), so that 1% takes 19.96 dB."""
    short, early = simulate({})
    long, settled = simulate({"run.slots": 20_000})
    assert "gives a user about 450 packets" in short["short-warmup"]
    assert "up to 2,600" in short["short-warmup"] and "short-warmup" not in long
    assert early["cell.margin_db"].mean < 19.96 - 1
    assert settled["cell.margin_db"].mean == pytest.approx(19.96, abs=0.5)


def test_a_margin_that_need_not_rise_needs_no_warm_up():
    assert "short-warmup" not in simulate({"channel.margin_db": 25})[0]


def test_a_margin_at_its_ceiling():
    keys = {"link.error_target": 1e-5, "link.margin_step_db": 10, "run.slots": 10_000}
    warnings, metrics = simulate(keys)
    assert "100% of its users" in warnings["pinned-margin"] and "short-warmup" not in warnings
    assert link_warnings._CEILING_DB == MOST_EXTRA_MARGIN_DB
    assert metrics["cell.margin_db"].mean == pytest.approx(MOST_EXTRA_MARGIN_DB, abs=1)


def test_a_margin_that_starves_its_user():
    """With one rate, no margin changes the errors of 10%, so it rises until nothing is sent."""
    warnings, metrics = simulate(TABLE | {"run.slots": 100_000, "link.margin_step_db": 3})
    assert "starving-margin" in warnings and metrics["cell.throughput_kbps"].mean < 1
    assert "starving-margin" not in simulate(TABLE | {"link.error_target": 0.2})[0]


@pytest.mark.parametrize(("margin_db", "is_warned"), [(0, True), (20, False)])
def test_flows_start_their_margins_afresh(margin_db, is_warned):
    flows = {"snr_db": 25, "arrivals_per_s": 5, "size_kbit": 30, "margin_db": margin_db}
    assert ("fresh-margins" in simulate({"classes": {"web": flows}})[0]) == is_warned


def test_under_harq_only_blocks_that_never_decode_are_lost():
    warnings, metrics = simulate(HARQ)
    assert metrics["cell.packet_error_rate"].mean > 0.3 and "link-loss" not in warnings
    message = simulate(HARQ | {"link.transmissions": 1})[0]["link-loss"]
    assert "blocks of class ue never decode" in message and "set link.error_target" in message


@pytest.mark.parametrize(
    ("keys", "is_warned"),
    [
        ({}, True),
        ({"network.interference": "always"}, False),
        ({"link.model": "harq"}, False),
        ({"classes.ue.packets": None}, False),
        ({"classes.ue.packets": None} | REUSE, False),
    ],
)
def test_a_sector_that_interferes_on_subbands_it_does_not_use(keys, is_warned):
    network = Scenario(
        run={"engine": "network", "slots": 1000, "slot_ms": 1, "replications": 2},
        cell={"rings": 1, "site_distance_m": 500, "bandwidth_khz": 9000, "shadowing_db": 0},
        channel={"subbands": 10, "fading": "none"},
        rate={"model": "cqi"},
        classes={"ue": {"distance_m": 240, "packets": {"size_kbit": 0.1, "period_ms": 1}}},
    )
    message = simulate(keys, network)[0].get("unused-band")
    assert "uses 10% of its" in message if is_warned else message is None
