"""Numbers that could mislead come with a warning or a note, and others do not."""

import pytest

from slotsim import Scenario, run
from slotsim.report import fairness
from slotsim.report.tables.overview import overview

FAST = {"memory": "jakes", "doppler_hz": 222.4}
LINKS = {
    "Packet error rate": {"channel": FAST, "link": {"model": "evdo"}},
    "Slots lost to old feedback": {"channel": FAST | {"feedback_delay_slots": 3}},
}
WEB = {"arrivals_per_s": 1, "size_kbit": 20}


def simulate(sweep=None, **tables):
    tables = {"run": {"slots": 3000, "replications": 4}, "cell": {"shadowing_db": 0}} | tables
    return run(Scenario(**tables, sweep=sweep or {}), jobs=1)


def messages(results, code):
    """For each point, the message with this code, or None."""
    return [dict(point.warnings).get(code) for point in results.points]


@pytest.mark.parametrize("heading", LINKS)
def test_a_links_loss_is_warned_of_and_stands_beside_the_throughput(heading, tmp_path):
    users = {"users": {"distance_m": [300, 600]}}
    results = simulate({"channel.margin_db": [0, 16]}, classes=users, **LINKS[heading])
    lossy, sound = messages(results, "link-loss")
    assert "set link.error_target" in lossy and sound is None
    headers = overview(results)[0].headers
    assert headers[headers.index("Throughput (kbit/s)") + 1] == heading
    assert heading in [row[0] for row in fairness.tables(results, ["a", "b"], None)[-1].rows]
    fairness.write_users(tmp_path / "users.csv", results, None)
    header, first, *_ = (line.split(",") for line in (tmp_path / "users.csv").read_text().split())
    assert header[-2] in ("cell_lost_share", "cell_packet_error_rate") and float(first[-2]) > 0.2


def test_idle_slots_do_not_hide_the_loss():
    results = simulate(classes={"web": WEB | {"snr_db": 5}}, **LINKS["Slots lost to old feedback"])
    assert results.points[0].metrics["cell.lost_share"].mean < 0.1
    assert "of the slots in use are lost" in messages(results, "link-loss")[0]


def test_packets_that_miss_their_deadline_are_warned_of():
    """A packet comes every slot. One of 8.192 kbit needs two, so half can be sent at most."""
    video = {"snr_db": 20, "packets": {"size_kbit": 1, "buffer_packets": 5}}
    sweep = {"classes.video.packets.size_kbit": [8.192, 1]}
    results = simulate(sweep, classes={"video": video}, channel={"fading": "none"})
    lossy, sound = messages(results, "packet-loss")
    assert lossy.startswith("50% of the packets of class video are lost") and sound is None


def test_users_who_stand_still_hand_over_only_while_shadowing_is_redrawn():
    results = simulate(
        {"cell.shadowing_hold_s": [1, float("inf")], "classes.ue.speed_kmh": [0, 60]},
        run={"engine": "network", "slot_ms": 10, "slots": 500, "replications": 2},
        cell={"rings": 1, "site_distance_m": 500},
        classes={"ue": {"placement": "uniform", "count": 3}},
    )
    redrawn, *others = messages(results, "standing-handovers")
    assert "cell.shadowing_hold_s = inf" in redrawn and others == [None] * 3
    assert results.points[2].metrics["classes.handovers_per_s"].mean == 0


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({}, None),
        (LINKS["Packet error rate"], "reported rates"),
        (LINKS["Slots lost to old feedback"], "reported rates"),
        ({"cell": {}}, "shadowing then changes"),
        ({"traffic": {"scale": 150, "max_flows": 2}}, "counts blocked flows"),
    ],
)
def test_a_load_that_does_not_tell_how_full_the_cell_is_has_a_note(tables, cause):
    results = simulate(classes={"web": WEB | {"distance_m": 600}}, **tables)
    caption = overview(results)[0].caption
    assert cause in caption if cause else "offered load" not in caption
    assert "nominal-load" not in dict(results.warnings)
