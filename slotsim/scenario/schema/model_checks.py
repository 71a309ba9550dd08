"""What the model's features can be combined with, and how large a run of it may be."""

import math

from slotsim.scenario.fields import MAX_USERS, Conflict
from slotsim.scenario.keys import join_key
from slotsim.scenario.schema.settings import MAX_FADED_PATHS, MAX_SECTOR_USERS, Settings
from slotsim.scenario.support import CELL_LOOPS, FLUID

MAX_FEEDBACK_SLOTS = 1000
MAX_PACKETS_A_SLOT = 64


def check_model(scenario: Settings) -> None:
    """Raise a Conflict for the first fault."""
    if not scenario.engine.has_slots:
        if path := scenario.beyond(FLUID):
            raise Conflict(path, 'the fluid engine has no slots; use run.engine = "slot"')
        return
    for name, users in scenario.classes.items():
        if users.speed_kmh and not scenario.engine.has_sectors:
            cause = 'users move only with run.engine = "network"; for fading alone, set doppler_hz'
            raise Conflict(("classes", name, "speed_kmh"), cause)
    if scenario.uses_model:
        for check in (_check_network, _check_channel, _check_link, _check_packets, _check_size):
            check(scenario)


def _check_network(scenario: Settings) -> None:
    if not scenario.engine.has_sectors:
        return
    for name, users in scenario.classes.items():
        if not users.is_placed:
            cause = "a network's users need a position; use placement or distance_m"
            raise Conflict(("classes", name, "trace" if users.trace else "snr_db"), cause)
        if users.speed_kmh / 3.6 * scenario.slot_s > scenario.cell.spacing_m / 4:
            cause = "passes over a quarter of the way between sites in a slot; shorten run.slot_ms"
            raise Conflict(("classes", name, "speed_kmh"), cause)


def _check_channel(scenario: Settings) -> None:
    channel = scenario.channel
    reason = join_key(scenario.beyond(CELL_LOOPS) or ())
    if scenario.engine.has_sectors:
        reason = 'run.engine = "network"'
    if channel.feedback_delay_slots > MAX_FEEDBACK_SLOTS:
        cause = f"can be at most {MAX_FEEDBACK_SLOTS} with {reason}"
        raise Conflict(("channel", "feedback_delay_slots"), cause)
    lacks_phase = any(1 != scenario.fading_of(name).shape < math.inf for name in scenario.classes)
    if channel.delay_spread_us is not None and channel.subbands > 1 and lacks_phase:
        cause = 'needs paths with a phase, which Nakagami\'s law lacks; use "rician" fading'
        raise Conflict(("channel", "delay_spread_us"), cause)


def _check_link(scenario: Settings) -> None:
    if scenario.link.model != "evdo":
        return
    if scenario.rate.model != "evdo":
        raise Conflict(("link", "model"), 'has EV-DO\'s own packets; set rate.model = "evdo"')
    if not math.isclose(scenario.slot_s, 1 / 600, rel_tol=0.01):
        raise Conflict(("link", "model"), "has EV-DO's 600 slots a second; remove run.slot_ms")


def _check_packets(scenario: Settings) -> None:
    slot_ms = scenario.run.slot_ms
    for name, users in scenario.classes.items():
        if not (packets := users.packets):
            continue
        if (packets.period_ms or math.inf) < slot_ms / MAX_PACKETS_A_SLOT:
            cause = f"makes over {MAX_PACKETS_A_SLOT} packets a slot; use fewer, larger ones"
            raise Conflict(("classes", name, "packets", "period_ms"), cause)
        if (packets.deadline_ms or math.inf) < slot_ms * (1 - 1e-9):
            cause = f"is less than a slot, {slot_ms:.4g} ms, so every packet would be lost"
            raise Conflict(("classes", name, "packets", "deadline_ms"), cause)


def _check_size(scenario: Settings) -> None:
    sectors, users = scenario.cell.sector_count, sum(scenario.user_counts())
    if users > MAX_USERS:
        cause = f"count is for each sector, which makes {users:,} users; the limit is {MAX_USERS:,}"
        raise Conflict("classes", cause)
    users += scenario.most_flows
    less = "lower count or traffic.max_flows, which are for each sector"
    if sectors * users > MAX_SECTOR_USERS:
        cause = f"{sectors:,} sectors × {users:,} users is past the limit of {MAX_SECTOR_USERS:,}"
        raise Conflict("classes", f"{cause}; {less}, or take fewer sites")
    paths = users * scenario.channel.subbands * (1 + scenario.faded_interferers)
    if not scenario.draws_directly and paths > MAX_FADED_PATHS:
        cause = f"{users:,} users have {paths:,} paths that fade; the limit is {MAX_FADED_PATHS:,}"
        raise Conflict("classes", f"{cause}; {less}, or take fewer subbands")
