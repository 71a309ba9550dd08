"""Regression checks that the engine simulates the channel that a paper specifies.

A figure is often blind to an input: a wrong Doppler shift hides in a tail's noise, and a wrong rate
moves simulation and theory alike. So each check here runs a case that is as sensitive to one input
as can be. Its expected value comes from the paper's own numbers, which are repeated here on
purpose, and not from the scenario or from `slotsim.radio`. A changed figure has no verdicts, so it
skips them.
"""

import numpy as np
from scipy import special

from slotsim import theory
from slotsim.studies.reproduce import ItemReport, unbiased
from slotsim.studies.reproduce.item_report import Overrides

# Borst's Table I, which Wu uses too.
THRESHOLDS_DB = [-12.5, -9.5, -8.5, -6.5, -5.7, -4.0, -1.0, 1.3, 3.0, 7.2, 9.5]
RATES_KBPS = [38.4, 76.8, 102.6, 153.6, 204.8, 307.2, 614.4, 921.6, 1228.8, 1843.2, 2457.6]


def _mean_rates_kbps(model: str, snr_db: list[float]) -> np.ndarray:
    """Under Rayleigh fading, for Borst's scenarios A, B and C."""
    snr, thresholds = 10 ** (np.array(snr_db) / 10), 10 ** (np.array(THRESHOLDS_DB) / 10)
    return {
        "linear": 400 * snr,
        "log": 800 * np.exp(1 / snr) * special.exp1(1 / snr),
        "evdo": np.exp(-thresholds / snr[:, None]) @ np.diff(RATES_KBPS, prepend=0),
    }[model]


def check_rates(out: ItemReport, config: str) -> None:
    """Round robin among users whose mean SNRs are the thresholds, in each of the scenario's models.

    Moving any one threshold by 1 dB changes some user's mean rate by 3% or more.
    """
    if out.changes:
        return
    rate = out.scenario(config).sweep.get("rate")
    keys: Overrides = {"classes": {"probes": {"snr_db": THRESHOLDS_DB}}, "traffic": None}
    keys |= {"scheduler": {"name": "rr"}, "sweep": {"rate": rate} if rate else None}
    length = {"run": {"replications": 32, "slots": 220_000}}
    scenario = out.scenario(config, keys | length)
    rates_kbps = len(THRESHOLDS_DB) * out.simulate(scenario).value("users.throughput_kbps")
    expected = [_mean_rates_kbps(each.rate.model, THRESHOLDS_DB) for _, each in scenario.points()]
    out.check(
        "The engine's mean rates (kbit/s) are the paper's, at mean SNRs from −12.5 to 9.5 dB",
        unbiased(rates_kbps, expected),
    )


def check_fades(out: ItemReport, config: str) -> None:
    """One user at 16 dB with every slot to itself, whose packets wait only for fades to end.

    A Doppler shift that is 10% too high shortens their delay by 7%.
    """
    if out.changes:
        return
    packets = {"size_kbit": 2, "probability": 0.5}
    keys = {"classes": {"alone": {"snr_db": 16, "packets": packets}}, "scheduler.frame": "R"}
    runs = out.run(config, keys | {"sweep": None, "run.slots": 1_000_000})
    # Ishizaki's equations 2 to 4, for a threshold of 7 dB, 10 Hz and slots of 1 ms.
    level = 10 ** ((7 - 16) / 10)
    good = np.exp(-level)
    crossings = np.sqrt(2 * np.pi * level) * good * 10 * 1e-3
    service = theory.JointService(1, crossings / (1 - good), crossings / good, [False], [1])
    exact_ms = theory.ExactPacketDelay(theory.PacketSource(0.5), service).mean
    out.check(
        "The engine's fades last as long as at the paper's 10 Hz: a lone user's mean delay (ms)",
        unbiased(runs.value("classes.packet_delay_ms"), exact_ms),
    )
