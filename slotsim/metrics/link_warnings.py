"""Warnings about the link: heavy losses, margins that miss their target, and unused subbands."""

import math
from collections.abc import Iterator

import numpy as np

from slotsim.engines.tally import Tally
from slotsim.errors import Notice
from slotsim.metrics.caveats import MOST_LOST, classes_over, shares_in_words
from slotsim.metrics.intervals import ratio
from slotsim.metrics.service import Metrics
from slotsim.radio.rates import negligible_kbps
from slotsim.scenario import Scenario

_CEILING_DB, _NEAR_CEILING_DB = 30, 2  # of a margin above its start
_DB_PER_FOLD = 10 / math.log(10)  # more margin that divides the errors by e, in Rayleigh fading
_SETTLING_TIMES = 3
# Errors over the target. At the first, a fast user's throughput is off by about 3%.
_STILL_RISING, _NEVER_REACHED = 1.1, 1.5
_FEW_USERS = 0.01
_LEAST_BAND = 0.5


def notices(scenario: Scenario, tally: Tally, metrics: Metrics) -> list[Notice]:
    """One of each kind, about the first class that has it."""
    found = [*_lost_on_air(scenario, metrics), *_unused_band(scenario, metrics)]
    ends = np.cumsum([0, *scenario.user_counts()])
    for index, (name, group) in enumerate(scenario.classes.items()):
        if scenario.error_target(name) and group.is_flows:
            found += _about_flows(scenario, name, index, tally, metrics)
        elif scenario.error_target(name):
            found += _about_users(scenario, name, slice(*ends[index : index + 2]), tally)
    return list({notice.code: notice for notice in found[::-1]}.values())[::-1]


def _lost_on_air(scenario: Scenario, metrics: Metrics) -> Iterator[Notice]:
    advice = "a real link would hold its errors down: set link.error_target"
    if scenario.has_outer_loop:
        advice = "give the class a lower error_target, or raise its margin_db"
    stale = "so shares and throughputs reflect old channel reports as much as the scheduler"
    key, what, fate = "classes.packet_error_rate", "packets", "fail to decode"
    if scenario.link.model == "harq":  # which is built to send a failed block again
        key, what, fate = "classes.residual_error_rate", "blocks", "never decode"
    if lost := classes_over(scenario, metrics, key, MOST_LOST):
        yield Notice("link-loss", f"{shares_in_words(lost, what)} {fate}, {stale}; {advice}")
    elif scenario.link.model == "ideal" and "cell.lost_share" in metrics:
        # Of the slots in use, since idle ones would hide the loss of a lightly loaded cell.
        used = max(metrics["classes.slot_share"].mean.sum(), 1e-300)
        if (share := metrics["cell.lost_share"].mean / used) > MOST_LOST:
            message = f"{share:.0%} of the slots in use are lost, {stale}; {advice}"
            yield Notice("link-loss", message)


def _unused_band(scenario: Scenario, metrics: Metrics) -> Iterator[Notice]:
    if not scenario.follows_load or scenario.channel.subbands == 1 or scenario.link.model == "harq":
        return
    busy = np.mean(metrics["sectors.busy_share"].mean * scenario.sector_subbands().mean(axis=1))
    if busy > 0 and (used := metrics["classes.slot_share"].mean.sum() / busy) < _LEAST_BAND:
        yield Notice(
            "unused-band",
            f"a busy sector uses {used:.0%} of its subbands, but on the {scenario.link.model} link "
            "it interferes on all of them, so SINRs come out low; with "
            'link.model = "harq" it interferes only where it sends',
        )


def settling_packets(scenario: Scenario, name: str) -> float:
    """The time constant of a user's margin m, in its own packets.

    With errors e ∝ exp(−m / s), a packet moves m by step × (e − target) / (1 − target) on average.
    So 1 / e relaxes to 1 / target over s (1 − target) / (step × target) packets. Diversity makes s
    smaller than Rayleigh's, and the margin quicker.
    """
    target = scenario.error_target(name)
    assert target
    return _DB_PER_FOLD * (1 - target) / (scenario.link.margin_step_db * target)


def _about_users(scenario: Scenario, name: str, users: slice, tally: Tally) -> Iterator[Notice]:
    packets, errors, sum_db, samples = (
        tally[f"user_link_{key}"][:, users]
        for key in ("packets", "errors", "margin_sum_db", "margins")
    )
    extra_db = sum_db / np.maximum(samples, 1) - scenario.margin_db(name)
    is_pinned = extra_db > _CEILING_DB - _NEAR_CEILING_DB
    if is_pinned.mean() >= _FEW_USERS:
        yield _pinned(name, f"{is_pinned.mean():.0%} of its users")
    floor_kbps = negligible_kbps(scenario.rate)
    is_silent = tally["user_offered_kbit"][:, users] < floor_kbps * tally["time_s"][:, None]
    if (share := np.mean(is_silent & (extra_db > scenario.link.margin_step_db))) >= _FEW_USERS:
        yield Notice(
            "starving-margin",
            f"class {name}: the outer loop's margin leaves {share:.0%} of its users a mean rate "
            f"under {floor_kbps:g} kbit/s, and only a packet can bring it down; raise "
            "link.error_target, or channel.antennas",
        )
    # A margin has risen by just as many steps as there were errors beyond the target.
    warmup, needed = scenario.run.warmup, _SETTLING_TIMES * settling_packets(scenario, name)
    warmup_packets = packets * warmup / (1 - warmup)
    is_early = (warmup_packets < needed) & (packets > 0) & ~is_pinned
    rate = ratio((is_early * errors / np.maximum(packets, 1)).sum(axis=1), is_early.sum(axis=1))
    target = scenario.error_target(name) or 0.0
    if rate.mean > _STILL_RISING * target and not rate.mean - rate.ci95 < target:
        yield Notice(
            "short-warmup",
            f"class {name}: margins are still rising, with {100 * rate.mean:.3g}% errors against "
            f"the target of {100 * target:g}%, as the warm-up gives a user about "
            f"{np.median(warmup_packets[is_early]):,.0f} packets, and a margin takes up to "
            f"{float(f'{needed:.2g}'):,.0f} to settle; lengthen the run or raise run.warmup",
        )


def _about_flows(
    scenario: Scenario, name: str, index: int, tally: Tally, metrics: Metrics
) -> Iterator[Notice]:
    margin, errors = metrics["classes.margin_db"], metrics["classes.packet_error_rate"]
    rate, target = errors.mean[index], scenario.error_target(name) or 0.0
    if margin.mean[index] - scenario.margin_db(name) > _CEILING_DB - _NEAR_CEILING_DB:
        yield _pinned(name, "its flows")
    elif rate > _NEVER_REACHED * target and not rate - errors.ci95[index] < target:
        packets = tally["link_packets"][:, index].sum() / max(tally["arrivals"][:, index].sum(), 1)
        yield Notice(
            "fresh-margins",
            f"class {name}: {100 * rate:.3g}% errors against the target of {100 * target:g}%, as "
            f"each flow's margin starts afresh, and has only about {packets:,.0f} packets in which "
            "to rise; for terminals that keep their margin, raise margin_db, where it starts",
        )


def _pinned(name: str, who: str) -> Notice:
    return Notice(
        "pinned-margin",
        f"class {name}: the margin of {who} stays at its ceiling, {_CEILING_DB} dB above "
        "margin_db, so the outer loop cannot hold its target; raise link.error_target",
    )
