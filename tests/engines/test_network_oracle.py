"""Given the same places, fading and arrivals, the model does what the oracle does."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.engines.replay import replayed
from tests.engines.test_oracle_schedule import DETERMINISTIC, label

WEIGHT = {"dist": "uniform", "low": 1, "high": 2}  # so that no scores tie
ANYWHERE = {"placement": "uniform", "weight": WEIGHT}
BULK = ANYWHERE | {"count": 1}
FLOWS = ANYWHERE | {"arrivals_per_s": 12, "size_kbit": {"dist": "exponential", "mean": 40}}
VOICE = {"size_kbit": 1.7, "period_ms": 7, "buffer_packets": 4, "deadline_ms": 30}
TALK = BULK | {"packets": VOICE}
LIGHT, MIXED = {"talk": TALK, "web": FLOWS}, {"bulk": BULK, "talk": TALK, "web": FLOWS}
INDOORS = {"penetration_db": {"dist": "uniform", "low": 0, "high": 15}}
SEVEN = {"rings": 1, "shadowing_hold_s": 0.2} | INDOORS
THREE = {
    "rings": 0,
    "sectors": 3,
    "max_sinr_db": 13,
    "penetration_db": 12,
    "shadowing_hold_s": 0.15,
}
JAKES = {"memory": "jakes", "doppler_hz": 20}
LATE = JAKES | {"feedback_delay_slots": 3, "subbands": 3}
LOOP = {"error_target": 0.2, "margin_step_db": 1.5}
EVDO, HARQ = {"model": "evdo"}, {"model": "harq", "transmissions": 2, "retransmit_slots": 3}
LINKS = {"ideal": LOOP, "evdo": EVDO | LOOP, "harq": HARQ | LOOP}
SCHEDULERS = [*DETERMINISTIC, {"name": "score", "window_slots": 20}]
ONE_CELL = {"engine": "slot"}


def score(rate_kbps, mean_rate_kbps, average_kbps, weight, delay_s, served_kbit, tokens_kbit):
    fair = weight * rate_kbps / math.sqrt((1 + mean_rate_kbps) * average_kbps)
    return fair * (1 + 100 * delay_s + tokens_kbit) / (5 + served_kbit)


def update(tokens_kbit, rate_kbps, sent_kbit, users, slot_s):
    return max(tokens_kbit + rate_kbps * slot_s / users - sent_kbit / 2, 0.0)


PLUG_IN = {"name": score, "update": update, "state": {"tokens_kbit": 1}}


@pytest.mark.parametrize("keys", SCHEDULERS, ids=label)
def test_flows_in_sectors_that_fall_idle(keys):
    assert len(replayed(scheduler=keys, cell=SEVEN, classes={"web": FLOWS}).gone) > 10


@pytest.mark.parametrize("keys", SCHEDULERS, ids=label)
@pytest.mark.parametrize("link", ["evdo", "harq"])
def test_every_scheduler_with_every_kind_of_traffic(keys, link):
    channel = LATE if link == "harq" else JAKES
    replay = replayed(scheduler=keys, cell=THREE, classes=MIXED, channel=channel, link=LINKS[link])
    assert replay.count("errors") > 0


OWN_KEYS = {
    "talk": TALK | {"antennas": 4, "margin_db": 3},
    "web": FLOWS | {"antennas": 1, "error_target": 0.05},
}
URBAN = SEVEN | {"propagation": "itu-uma", "site_distance_m": 200, "tilt_deg": 12, "sectors": 3}
URBAN["shadowing_hold_s"] = 0.02
CASES = {
    "subbands": {"channel": {"margin_db": 2, "subbands": 3}, "cell": SEVEN | {"max_sinr_db": 9}},
    "antennas": {"channel": {"antennas": 2}, "classes": LIGHT | {"talk": TALK | {"antennas": 4}}},
    "nakagami": {"channel": {"fading": "nakagami", "m": 2}, "network": {"faded_interferers": 2}},
    "rician": {"channel": {"fading": "rician", "k_db": 6}, "network": {"interference": "always"}},
    "sight": {"channel": {"los_k_db": 9}, "cell": URBAN, "classes": {"talk": TALK}, "slots": 30},
    "late": {"channel": LATE | {"subbands": 2, "margin_db": 1}},
    "spread": {"channel": JAKES | {"subbands": 4, "delay_spread_us": 1}},
    "drc": {"channel": JAKES | {"feedback_delay_slots": 1}, "link": EVDO | {"drc_slots": 4}},
    "carriers": {"channel": JAKES | {"subbands": 2}, "link": EVDO | {"early_termination": False}},
    "overhead": {"channel": JAKES, "link": EVDO | {"overhead": 0.2}},
    "wideband": {"channel": LATE, "link": HARQ | {"reports": "wideband"}},
    "wide": {
        "run": ONE_CELL,
        "channel": {"subbands": 100, "feedback_delay_slots": 1},
        "link": HARQ | {"reports": "wideband"},
        "classes": {"a": {"snr_db": [11, 40], "weight": WEIGHT}},
        "slots": 30,
    },
    "fresh": {"channel": JAKES | {"subbands": 3}, "link": HARQ | {"report_slots": 2}},
    "at once": {"channel": {"subbands": 2}, "link": HARQ | {"retransmit_slots": 1}},
    "only once": {"channel": LATE, "link": HARQ | {"transmissions": 1, "report_slots": 1}},
    "floor": {"channel": LATE | {"margin_db": 12}, "link": HARQ, "scheduler": {"name": "relative"}},
    "always": {"channel": LATE, "link": HARQ, "network": {"interference": "always"}},
    "idle turns": {"channel": LATE, "link": HARQ, "scheduler": {"name": "rr", "skip_idle": False}},
    "lte": {
        "run": {"slot_ms": 1},
        "cell": SEVEN | {"bandwidth_khz": 900, "site_distance_m": 800},
        "rate": {"model": "lte", "overhead": 0.25},
        "channel": LATE | {"feedback_delay_slots": 70, "antennas": 2, "delay_spread_us": 1},
        "link": {"model": "harq", "error_target": 0.1},
    },
}


@pytest.mark.parametrize("case", CASES)
def test_channels_and_links(case):
    replayed(**{"slots": 140, "cell": SEVEN, "classes": LIGHT} | CASES[case])


@pytest.mark.parametrize("link", LINKS)
def test_each_class_has_its_own_antennas_margin_and_target(link):
    channel = LATE | {"antennas": 2, "margin_db": 1}
    replay = replayed(cell=THREE, classes=OWN_KEYS, channel=channel, link=LINKS[link])
    assert replay.count("errors") > 0


def test_the_margin_stops_30_db_above_its_start():
    """Only HARQ, whose first rate takes no margin, goes on sending that far."""
    classes = {"a": {"snr_db": [-3, 0], "weight": WEIGHT, "margin_db": 2}}
    tables = {"channel": {"feedback_delay_slots": 1}, "run": ONE_CELL, "classes": classes}
    link = HARQ | {"error_target": 1e-3, "margin_step_db": 28}
    replay = replayed(600, link=link, **tables)
    assert max(user.margin_db for user in replay.users.values()) > 31


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("name", ["pf", "rr", "score"])
def test_the_whole_band_goes_to_one_user(link, name):
    keys = {"name": name, "whole_band": True}
    replayed(140, scheduler=keys, cell=THREE, classes=MIXED, channel=LATE, link=LINKS[link])


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("whole_band", [False, True])
def test_under_reuse_a_sector_keeps_to_its_third(link, whole_band):
    keys = PLUG_IN | {"whole_band": whole_band}
    tables = {"network": {"reuse": 3}, "scheduler": keys, "link": LINKS[link]}
    cell, classes = SEVEN | {"sectors": 3}, {"web": FLOWS | {"arrivals_per_s": 6}}
    replayed(70, cell=cell, classes=classes, channel=LATE | {"subbands": 6}, **tables)


@pytest.mark.parametrize("link", LINKS)
def test_one_cell_among_neighbours_that_are_on_at_times(link):
    cell = SEVEN | {"neighbour_load": 0.6, "handover_margin_db": 3}
    tables = {"run": ONE_CELL, "network": {"faded_interferers": 3}, "channel": LATE}
    replayed(140, cell=cell, classes=MIXED, link=LINKS[link], **tables)


@pytest.mark.parametrize("link", LINKS)
def test_a_plug_in_is_told_only_of_data_that_decoded(link):
    keys = PLUG_IN | {"whole_band": link == "evdo"}
    replay = replayed(
        140, scheduler=keys, cell=THREE, classes=MIXED, channel=LATE, link=LINKS[link]
    )
    assert replay.count("failures") > 0


@pytest.mark.parametrize("link", ["direct", *LINKS])
@pytest.mark.parametrize("name", ["pf", "rr"])
def test_queues_averages_and_margins_follow_a_handover(link, name):
    fast, cell = {"speed_kmh": 1000}, {"rings": 1, "site_distance_m": 200, "min_distance_m": 10}
    cell |= {"carrier_ghz": 0.1, "handover_margin_db": 1.5 * (name == "pf"), "penetration_db": 30}
    cell |= {"shadowing_distance_m": 10}
    channel = {"memory": "jakes", "feedback_delay_slots": 2, "subbands": 2}
    tables = {"channel": channel, "link": LINKS[link]} if link in LINKS else {}
    tables |= {"scheduler": {"name": name}, "traffic": {"max_flows": 2}}
    classes = {"talk": TALK | fast, "web": FLOWS | fast}
    assert replayed(100, cell=cell, classes=classes, **tables).count("handovers") > 10


def test_a_crowd_in_21_sectors():
    replayed(70, cell={"rings": 1, "sectors": 3}, classes={"bulk": BULK | {"count": 4}})


@settings(max_examples=12)
@given(
    size_kbit=st.floats(0.1, 9),
    period_ms=st.floats(0.7, 12),
    buffer_packets=st.integers(1, 6),
    deadline_ms=st.floats(2, 40),
    subbands=st.integers(1, 3),
    link=st.sampled_from([{}, EVDO, HARQ]),
)
def test_any_queue_of_packets(subbands, link, **packets):
    classes = {"talk": {"snr_db": [-6, 0, 7], "weight": WEIGHT, "packets": packets}}
    tables = {"run": ONE_CELL, "channel": JAKES | {"subbands": subbands}, "link": link}
    replayed(150, scheduler={"name": "mlwdf"}, classes=classes, **tables)


def tables(**choices):
    return st.fixed_dictionaries({key: st.sampled_from(each) for key, each in choices.items()})


ANY_LINK = {
    "run": tables(engine=["network", "network", "slot"]),
    "cell": tables(
        rings=[0], sectors=[3], site_distance_m=[300], carrier_ghz=[0.1], penetration_db=[25, 40],
        shadowing_hold_s=[0.05, 1], handover_margin_db=[0, 2], max_sinr_db=[8, 30],
    ),
    "channel": tables(
        memory=["jakes", "none"], doppler_hz=[50], subbands=[3, 6], antennas=[1, 2, 4],
        feedback_delay_slots=[0, 1, 5, 66], margin_db=[0, 6], delay_spread_us=[None, 1],
    ),
    "link": tables(model=["ideal"], error_target=[None, 0.1])
    | tables(model=["evdo"], error_target=[None, 0.1], drc_slots=[1, 8], overhead=[0, 0.1])
    | tables(
        model=["harq"], error_target=[None, 0.1], report_slots=[1, 7], transmissions=[1, 2, 5],
        retransmit_slots=[1, 2, 8], reports=["subband", "wideband"],
    ),
    "network": tables(interference=["busy", "busy", "always"], faded_interferers=[0, 1, 7]),
    "scheduler": tables(name=["mlwdf", "exp"], whole_band=[False, True])
    | tables(
        name=["pf", "rr", "kh", "relative", "score"], whole_band=[False, True],
        skip_idle=[True, False],
    ),
    "classes": tables(
        talk=[TALK, TALK | {"speed_kmh": 600}, BULK], web=[FLOWS, FLOWS | {"speed_kmh": 900}]
    ),
}  # fmt: skip


@given(st.fixed_dictionaries(ANY_LINK))
def test_any_link_with_any_scheduler_and_a_checkpoint_now_and_then(tables):
    replayed(100, resumes_slots=23, **tables)
