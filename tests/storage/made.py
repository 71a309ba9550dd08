"""Results with every kind of metric, whose points differ in users, bins and replications."""

from functools import cache

import slotsim

HOSTILE = ["=SUM(A1)", "[red]a/b[/]", "$\\frac$ <b>é", "_x.y"]


def scenario(names=("web", "video", "bulk", "edge")):
    web, video, bulk, edge = names
    bursts = {"size_kbit": 2, "stay_on": 0.8, "stay_off": 0.98, "probability": 0.25}
    return slotsim.Scenario(
        run={"slots": 30_000, "replications": 3},
        traffic={"max_flows": 6},
        output={"delay_thresholds_ms": [5, 500], "flow_log": True},
        classes={
            web: {"placement": "uniform", "arrivals_per_s": 2, "size_kbit": 60},
            video: {"snr_db": 3, "packets": bursts},
            bulk: {"snr_db": 0},
            edge: {"distance_m": [300, 900]},
        },
        sweep={f"classes.'{bulk}'.count": [1, 3], "scheduler.name": ["pf", "rr"]},
    )


@cache
def hostile():
    return slotsim.run(scenario(HOSTILE), jobs=1)
