"""The bounds of the model's restored state. See `engines.bounds`."""

import numpy as np

from slotsim.engines.bounds import HUGE, reached, require, unchanged, within
from slotsim.kernels.core.records import BLOCK
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.state import (
    BARRED,
    FINITE_FLOW,
    NEXT_STEP,
    NOBODY,
    OPEN,
    PACKET_SOURCE,
    SECTOR_OF,
    Network,
)

_FARTHEST_M = 1e9


def check(net: Network, first: np.ndarray, setup: Setup, slots: int) -> None:
    """`first` has the permanent users as they started."""
    clock, present = net.clock[0], np.flatnonzero(net.users["is_present"])
    within(clock, "slot", 0, slots)
    within(clock, "block", max(clock["slot"] // BLOCK - 1, 0), clock["slot"] // BLOCK)
    within(clock, "interlace", 0, len(net.on_air) - 1)
    within(clock, "permanent", len(first), len(first))
    require(clock["user_end"] == present.max(initial=-1) + 1, "user_end")
    require(0 <= clock["vacant"] <= len(net.users), "vacant")
    require(net.users["is_present"][: max(clock["vacant"], len(first))], "vacant")
    _check_users(net, first, setup, present)
    check_chains(net.chains, setup.config["radio"][0])
    _check_sectors(net, present)
    _check_on_air(net, setup, present)
    _check_entries(net, first)


def _check_users(net: Network, first: np.ndarray, setup: Setup, present: np.ndarray) -> None:
    users, flows, slot = net.users[present], net.users[len(first) :], net.clock["slot"][0]
    fixed = "link.trace_start link.trace_stop link.trace_period_s"
    unchanged(users[: len(first)], first, f"kind user_class flow.size_kbit packet_kbit {fixed}")
    within(flows, fixed, 0, 0)
    within(users[len(first) :], "kind", FINITE_FLOW, FINITE_FLOW)
    require(users["user_class"] == users["flow"]["user_class"], "user_class")
    transmitters = setup.config["radio"]["transmitters"][0]
    within(net.users, "link.serving", 0, transmitters - 1)
    within(users, "new_subband", NOBODY, NOBODY)
    within(users, "link.margin_db", 0, HUGE)
    require(~users["link"]["is_in_sight"] | setup.classes["sight_share"].any(), "is_in_sight")
    within(net.faded, "transmitter", 0, transmitters - 1)
    within(users, "link.x_m link.y_m link.step_x_m link.step_y_m", -_FARTHEST_M, _FARTHEST_M)
    within(users, "queue.length", 0, len(net.entries))
    within(users[users["kind"] == PACKET_SOURCE], "next_packet_slot", -HUGE, HUGE)
    within(users, "scheduler.weight", 0, HUGE)
    within(net.users, "scheduler.next_user scheduler.previous_user", 0, len(net.users) - 1)
    is_vacant = np.ones(net.columns.shape[1], bool)
    is_vacant[present] = False
    require(net.columns[OPEN, is_vacant] == 0, "columns")
    require(net.indices[NEXT_STEP, is_vacant] > slot, "indices")
    leaving = reached(net.clock["leaving"][0], net.users["next_leaving"])
    require(np.isin(leaving, present[len(first) :]), "leaving")
    end = net.users["next_leaving"][leaving[-1]] if leaving else net.clock["leaving"][0]
    require(end == NOBODY, "leaving")


def _check_sectors(net: Network, present: np.ndarray) -> None:
    numbers = net.indices[SECTOR_OF]
    require((numbers >= 0) & (numbers < len(net.sectors)), "indices")
    within(net.sectors, "first_subband", 0, len(net.rates_kbps) - 1)
    within(net.sectors, "turn", 0, max(len(net.users) - 1, 0))
    flows = present[net.users["kind"][present] == FINITE_FLOW]
    counted = np.zeros(net.population.shape, np.int64)
    for classes in (net.users["user_class"][flows], -1):
        require(classes < len(counted.T) - 1, "user_class")
        np.add.at(counted, (numbers[flows], classes), 1)
    require(net.population["flows"] == counted, "population")
    for number, sector in enumerate(net.sectors):
        members = present[numbers[present] == number]
        require(sector["users"] == len(members), "users")
        check_ring(net.users["scheduler"], sector["turn"], members)


def _check_on_air(net: Network, setup: Setup, present: np.ndarray) -> None:
    config, users = setup.config[0], net.on_air["user"]
    require((users == BARRED) == (setup.allowed[:, : len(net.sectors)] == 0), "on_air")
    is_sent = (users != NOBODY) & (users != BARRED)
    require(np.isin(users[is_sent], present) & (config["is_evdo"] | config["is_harq"]), "on_air")
    require(net.on_air["is_first"] | config["is_harq"], "is_first")
    sent = _with_data(net)
    within(sent, "rate_index", 0, config["radio"]["rate_count"] - 1)
    most = config["transmissions"] or config["format_slots"][sent["rate_index"]]
    within(sent, "slots", int(config["is_harq"]), most - 1)
    flows = present[net.users["kind"][present] == FINITE_FLOW]
    in_flight = np.bincount(sent["user"], minlength=len(net.users))
    require(net.users["in_flight"][flows] == in_flight[flows], "in_flight")
    if config["is_harq"]:
        for on_air in net.on_air.transpose(0, 2, 1)[is_sent.any(axis=1)]:
            _check_blocks(on_air)


def _with_data(net: Network) -> np.ndarray:
    return net.on_air[(net.on_air["user"] >= 0) & net.on_air["is_first"]]


def _check_blocks(on_air: np.ndarray) -> None:
    """Each of a sector's HARQ blocks is a list that ends, of just its user's subbands."""
    users, following, count = on_air["user"], on_air["next_subband"], 0
    for first in np.flatnonzero((users >= 0) & on_air["is_first"]):
        listed = reached(int(first), following)
        require(following[listed[-1]] == NOBODY, "next_subband")
        require(sorted(listed) == np.flatnonzero(users == users[first]).tolist(), "next_subband")
        count += len(listed)
    require(count == (users >= 0).sum(), "is_first")


def _check_entries(net: Network, first: np.ndarray) -> None:
    """No entry is in two lists, every list ends, and each packet knows how many entries it has."""
    following, users = net.entries["next"], net.users[: len(first)]
    within(net.entries, "next", NOBODY, len(following) - 1)
    sent = _with_data(net)
    sources = users[users["kind"] == PACKET_SOURCE]
    heads = [
        *sources["first_entry"],
        *sent["first_entry"][net.users["kind"][sent["user"]] == PACKET_SOURCE],
    ]
    lists = []
    for head in (*heads, net.clock["free_entry"][0]):
        lists.append(reached(head, following))
        require((following[lists[-1][-1]] if lists[-1] else head) == NOBODY, "entries")
    for source, queued in zip(sources, lists, strict=False):
        require(not queued or source["last_entry"] == queued[-1], "last_entry")
    free, used = lists[-1], np.array([index for each in lists[:-1] for index in each], np.int64)
    require(len(free) == net.clock["free_entries"][0], "free_entries")
    require(len({*free, *used.tolist()}) == len(free) + len(used), "entries")
    within(net.entries[used], "packet", 0, len(following) - 1)
    packets, counts = np.unique(net.entries["packet"][used], return_counts=True)
    require(~np.isin(packets, free) & (net.entries["entries"][packets] == counts), "packet")
    within(net.entries[packets], "arrival_slot", 0, net.clock["slot"][0] - 1)
    within(net.entries[packets], "user", 0, len(first) - 1)
    require(
        net.users["queue"]["length"].sum() == (~net.entries["is_lost"][packets]).sum(), "length"
    )


def check_chains(chains: np.ndarray, radio: np.void) -> None:
    """No Markov chain can leave its grades."""
    within(chains, "grade", 0, radio["rate_count"])
    require(chains["rise"][..., radio["rate_count"] :] == 0, "rise")
    require(chains["fall"][..., 0] == 0, "fall")
    within(chains, "rise fall", 0)


def check_ring(schedulers: np.ndarray, turn: int, members: np.ndarray) -> None:
    """A sector's round robin goes once through its `members`, who index `schedulers`."""
    if len(members):
        following = schedulers["next_user"]
        require(np.isin(following[members], members), "next_user")
        require(sorted(reached(turn, following)) == sorted(members), "turn")
        require(schedulers["previous_user"][following[members]] == members, "previous_user")
