"""What the model's features can be combined with, and how large a run of it may be."""

import math

from slotsim.scenario.fields import MAX_USERS, Conflict
from slotsim.scenario.schema.settings import MAX_FADED_PATHS, MAX_SECTOR_USERS, Settings
from slotsim.scenario.support import FLUID

MAX_HELD_REPORTS = 500_000_000  # of all users and subbands, while they are on their way
MAX_PACKETS_A_SLOT = 64
MAX_BURST_PACKETS = 100_000  # of a class in one slot, which the queues keep room for


def check_model(scenario: Settings) -> None:
    """Raise a Conflict for the first fault."""
    if not scenario.engine.has_slots:
        if path := scenario.beyond(FLUID):
            raise Conflict(path, 'the fluid engine has no slots; use run.engine = "slot"')
        if not scenario.has_fixed_capacity:
            _check_channel(scenario)
        return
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
    channel, cause = scenario.channel, "needs paths with a phase, which Nakagami's law lacks"
    for name, users in scenario.classes.items():
        if 1 != scenario.fading_of(name).shape < math.inf:
            for path, is_set in (
                (
                    ("channel", "delay_spread_us"),
                    channel.delay_spread_us is not None and channel.subbands > 1,
                ),
                (("channel", "los_k_db"), channel.los_k_db is not None and scenario.cell.is_itu),
                (("classes", name, "antennas"), (users.antennas or 1) > 1),
                (("channel", "antennas"), scenario.antennas(name) > 1),
            ):
                if is_set:
                    raise Conflict(path, f'{cause}; use "rician" fading')


def _check_link(scenario: Settings) -> None:
    path, model = ("link", "model"), scenario.link.model
    if model == "harq" and scenario.rate.curve():
        cause = 'takes its thresholds from a rate table; use rate.model "lte", "cqi" or "table"'
        raise Conflict(path, cause)
    if model == "evdo" and scenario.rate.model != "evdo":
        raise Conflict(path, 'has EV-DO\'s own packets; set rate.model = "evdo"')
    if model == "evdo" and not math.isclose(scenario.slot_s, 1 / 600, rel_tol=0.01):
        raise Conflict(path, "has EV-DO's 600 slots a second; remove run.slot_ms")


def _check_packets(scenario: Settings) -> None:
    slot_ms = scenario.run.slot_ms
    for name, users in scenario.classes.items():
        if not (packets := users.packets):
            continue
        if (packets.period_ms or math.inf) < slot_ms / MAX_PACKETS_A_SLOT:
            cause = f"makes over {MAX_PACKETS_A_SLOT} packets a slot; use fewer, larger ones"
            raise Conflict(("classes", name, "packets", "period_ms"), cause)
        most, count = packets.most_in_a_slot(slot_ms), users.count * scenario.copies(name)
        if most > MAX_PACKETS_A_SLOT and most * count > MAX_BURST_PACKETS:
            key = "file" if packets.jitter_ms is None else "jitter_ms"
            way_out = "use fewer, larger ones" if key == "file" else "cut it with min and max"
            cause = f"can bring {most:,} packets to each of {count:,} users at once; {way_out}"
            raise Conflict(("classes", name, "packets", key), cause)
        limits = {("packets", "deadline_ms"): packets.deadline_ms}
        limits["satisfied", "within_ms"] = users.satisfied.within_ms if users.satisfied else None
        for path, limit_ms in limits.items():
            if (limit_ms or math.inf) < slot_ms * (1 - 1e-9):
                cause = f"is less than a slot, {slot_ms:.4g} ms, so no packet could be in time"
                raise Conflict(("classes", name, *path), cause)


def _check_size(scenario: Settings) -> None:
    sectors, users = scenario.cell.sector_count, sum(scenario.user_counts())
    if users > MAX_USERS:
        cause = f"count is for each sector, which makes {users:,} users; the limit is {MAX_USERS:,}"
        raise Conflict("classes", cause)
    # A single cell seldom comes near a high limit on its flows, and its arrays grow on demand.
    users += scenario.most_flows if scenario.sectors > 1 else min(scenario.most_flows, 4096)
    less = "lower count or traffic.max_flows, which are for each sector"
    if sectors * users > MAX_SECTOR_USERS:
        cause = f"{sectors:,} sectors × {users:,} users is past the limit of {MAX_SECTOR_USERS:,}"
        raise Conflict("classes", f"{cause}; {less}, or take fewer sites")
    if users * scenario.channel.subbands * scenario.channel.feedback_delay_slots > MAX_HELD_REPORTS:
        cause = f"keeps over {MAX_HELD_REPORTS:,} reports on their way, for {users:,} users"
        raise Conflict(("channel", "feedback_delay_slots"), f"{cause}; shorten it")
    if (paths := users * scenario.paths_per_user) > MAX_FADED_PATHS:
        cause = f"{users:,} users have {paths:,} paths that fade; the limit is {MAX_FADED_PATHS:,}"
        raise Conflict("classes", f"{cause}; {less}, or take fewer subbands")
