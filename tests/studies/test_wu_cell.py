import numpy as np
import pytest

import slotsim
from slotsim.studies.papers import wu_cell
from slotsim.studies.reproduce import ItemReport, ItemResults, close
from slotsim.studies.reproduce.runs import Runs


@pytest.mark.slow
@pytest.mark.parametrize(
    ("item", "regressions"),
    [(wu_cell.table1, [False] * 3 + [True] * 2), (wu_cell.fig7, [False, False, True])],
    ids=["table1", "fig7"],
)
def test_the_claims_about_permanent_users(tmp_path, monkeypatch, item, regressions):
    monkeypatch.setitem(wu_cell.ONE_DRAW, "run.replications", 100)
    out = ItemReport(Runs(tmp_path, jobs=1))
    item.make(out)
    assert [claim.regression for claim in out.claims] == regressions
    assert all(claim.holds for claim in out.claims)


@pytest.mark.parametrize("item", [wu_cell.fig6, wu_cell.fig8], ids=["fig6", "fig8"])
@pytest.mark.slow
def test_the_figures_of_flows_are_made_from_every_traffic(tmp_path, monkeypatch, item):
    monkeypatch.setattr(wu_cell, "SHORT", {"run.flows": 600, "run.replications": 2})
    out = ItemReport(Runs(tmp_path, jobs=1))
    item.make(out)
    assert [len(panel.series) for panel in out.panels[:2]] == [4, 3]
    assert np.isfinite([series.y for series in out.panels[0].series]).all()


def queue(scales, max_flows=None, **keys):
    scenario = slotsim.Scenario(
        run={"engine": "fluid", "flows": 20_000, "replications": 16},
        fluid={"capacity_kbps": 1},
        traffic={"max_flows": max_flows},
        classes={"a": {"arrivals_per_s": 1, "size_kbit": 1} | keys},
        sweep={"traffic.scale": scales},
    )
    return ItemResults(slotsim.run(scenario, jobs=1).points)


@pytest.mark.parametrize(
    ("key", "max_flows"), [("cell.mean_flows", None), ("cell.mean_flows", 3), ("cell.blocking", 3)]
)
@pytest.mark.slow
def test_the_ratio_is_one_for_an_insensitive_queue_at_any_load(key, max_flows):
    reference = queue([0.3, 0.45, 0.6, 0.75], max_flows)
    other = queue([0.4, 0.7], max_flows, size_kbit={"dist": "lognormal", "mean": 1, "cv": 1.5})
    ratio = wu_cell.relative_to(reference, other, key)
    assert close(ratio, 1).holds() and ratio.ci95.max() < 0.05


def test_the_claim_of_insensitivity_can_fail():
    slowed = queue([0.4, 0.6], peak_kbps=0.5)
    ratio = wu_cell.relative_to(queue([0.3, 0.5, 0.7]), slowed, "cell.mean_flows")
    assert not close(ratio, 1, rel=wu_cell.SMALL).holds()
