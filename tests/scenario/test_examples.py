"""The shipped examples run without a warning, and show what their comments say."""

import numpy as np
import pytest

import slotsim
from slotsim.scenario import examples
from slotsim.studies.reproduce import Sweep
from slotsim.theory.predict import predict

EXAMPLES = [name for name, path in examples.paths().items() if path.parent == examples.folder()]


def simulate(name, overrides):
    return Sweep(slotsim.run(slotsim.load(name, overrides), jobs=1).points)


def is_positive(value):
    return np.all(value.mean > value.margin(1e-4))


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_needs_no_warning(name):
    for _, scenario in slotsim.load(name).points():
        notices = scenario.notices() + predict(scenario).warnings
        assert [notice for notice in notices if notice.code != "no-theory"] == []


def test_pfs_gain_falls_as_doppler_times_feedback_delay_grows():
    runs = simulate("doppler", {"run.slots": 10_000})
    pf, rr = (runs.where({"scheduler.name": name}) for name in ("pf", "rr"))
    gain = pf.value("cell.gain")
    assert is_positive(gain[:-1] - gain[1:])
    over_rr = pf.value("cell.throughput_kbps") / rr.value("cell.throughput_kbps")
    assert over_rr.mean[0] > 2 and over_rr.mean[-1] < 1.3


def test_the_delay_aware_schedulers_lighten_the_tail():
    runs = simulate("packets", {"run.slots": 50_000})
    late = runs.value("classes.packet_delay_tail", "video")[:, 1]
    assert is_positive(late[0] - late[1:])
