"""Making and growing the arrays of a network's replication."""

import numpy as np

from slotsim.engines.channel import set_traces
from slotsim.engines.network_setup import faded_paths
from slotsim.engines.plugins import new_private
from slotsim.kernels.cell.state import STREAM_BITS
from slotsim.kernels.channel.doppler import FADER, PATHS
from slotsim.kernels.core.records import BLOCK, NEVER, resized, zeros
from slotsim.kernels.network import state
from slotsim.kernels.network.state import Network, Setup
from slotsim.kernels.scheduling.state import AVERAGE, HEAD, NOBODY
from slotsim.kernels.traffic.packets import PACKET_COUNTERS
from slotsim.scenario import Scenario
from slotsim.traffic.bins import axes
from slotsim.traffic.draws import permanent_draws

BY_USER = ("users", "normals", "gains", "faded", "powers", "heard", "history")
BY_COLUMN = ("indices", "columns", "private", "exact_ccdf", "level_ccdf", "uniforms", "rates_kbps")


def _whole(count: int, lanes: int) -> int:
    return count + -count % lanes


def by_user(scenario: Scenario, setup: Setup, users: int) -> dict[str, np.ndarray]:
    config, cell, subbands = setup.config[0], scenario.cell, scenario.channel.subbands
    paths, width = faded_paths(scenario), _whole(users, 64) + 16  # which spares the cache
    delay_slots = scenario.channel.feedback_delay_slots + 2 * scenario.link.drc_slots
    is_late = config["has_harq"] or scenario.channel.feedback_delay_slots
    ring = 1 << (delay_slots + BLOCK - 1).bit_length() if is_late else BLOCK
    is_ranked = scenario.scheduler.traits.rule == "SCORE_BASED"
    window = _whole(int(scenario.scheduler.window_slots), 16)
    grades = config["radio"]["grades"] * config["draws_grades"]
    taps = (setup.mixing.shape[1] or subbands) * bool(setup.classes["has_doppler"].any())
    arrays = {
        "users": zeros(users, state.USER),
        "normals": zeros((users, 2, _whole(cell.site_count + 1, 64)), np.float32),
        "gains": zeros((users, _whole(cell.sector_count, 16)), np.float32),
        "faded": zeros((users, paths), state.FADED_PATH),
        "powers": zeros((users, subbands, BLOCK, paths), np.float32),
        "heard": zeros((users, subbands, ring * bool(paths)), np.float32),
        "history": zeros((users, subbands * is_ranked, window), np.float32),
        "faders": zeros((users, taps, paths // PATHS), FADER),
        "indices": zeros((3, width), np.int64),
        "columns": zeros((state.ROWS, width), np.float32),
        "private": new_private(scenario, width),
        "exact_ccdf": zeros((grades, width), np.float64),
        "level_ccdf": zeros((grades, width), np.float32),
        "uniforms": zeros((1 + is_ranked, subbands, state.TILE, width), np.float32),
        "rates_kbps": zeros((subbands, width), np.float32),
    }
    arrays["indices"][state.NEXT_STEP] = NEVER
    arrays["columns"][AVERAGE], arrays["columns"][HEAD] = 1, np.inf
    return arrays


def new_network(scenario: Scenario, setup: Setup, users: int) -> Network:
    """With room for so many users, and nobody in it."""
    config, sectors, classes = setup.config[0], scenario.sectors, len(scenario.classes)
    interlaces, paths = state.INTERLACES if config["has_harq"] else 1, faded_paths(scenario)
    net = Network(
        clock=zeros(1, state.CLOCK),
        sectors=zeros(sectors, state.SECTOR),
        population=zeros((sectors, classes + 1), state.POPULATION),
        occupancy_s=np.zeros((classes + 1, len(axes(scenario).get("flows", [0])))),
        on_air=zeros((interlaces, scenario.channel.subbands, sectors), state.TRANSMISSION),
        pieces=zeros(0, state.PIECE),
        counters=zeros(classes, state.CLASS_COUNTERS),
        packets=zeros(classes * bool(config["has_packets"]), PACKET_COUNTERS),
        activity=zeros(_whole(scenario.cell.sector_count, 16), np.float32),
        leaders=zeros((sectors, 2), np.float64),
        levels=zeros(3 * _whole(scenario.cell.site_count + 1, 64), np.float32),
        taps=zeros((setup.mixing.shape[1] + 1, 2, BLOCK, paths), np.float32),
        path_names=zeros(paths, np.uint64),
        **by_user(scenario, setup, users),
    )
    net.on_air["user"] = net.clock["leaving"] = net.clock["free_piece"] = NOBODY
    net.clock["next_step"], net.clock["tile"] = NEVER, -1
    net.activity[:] = 0 if config["follows_load"] else config["radio"]["neighbour_load"]
    return net


def with_users(net: Network, scenario: Scenario, setup: Setup, users: int) -> Network:
    """A copy with room for more."""
    arrays = by_user(scenario, setup, users)
    for name in (*BY_USER, "faders"):
        arrays[name][: len(net.users)] = getattr(net, name)
    for name in BY_COLUMN:
        arrays[name][..., : net.columns.shape[1]] = getattr(net, name)
    return net._replace(**arrays)


def with_pieces(net: Network, count: int) -> Network:
    """A copy with room for more packets."""
    known, pieces, clock = len(net.pieces), resized(net.pieces, count), net.clock[0]
    pieces["next"][known:] = np.append(np.arange(known + 1, count), clock["free_piece"])
    clock["free_piece"], clock["free_pieces"] = known, clock["free_pieces"] + count - known
    return net._replace(pieces=pieces)


def set_permanent_users(
    net: Network, scenario: Scenario, replication: int
) -> tuple[np.ndarray, np.ndarray]:
    """Describe them in the first records, and return their homes and angles in degrees."""
    count, first, samples = sum(scenario.user_counts()), 0, 0
    homes, angles_deg, net.clock["permanent"] = np.zeros(count, np.int64), np.zeros(count), count
    for draws in permanent_draws(scenario, replication):
        own = slice(first, first := first + draws.count)
        members, flows, packets = net.users[own], net.users[own]["flow"], draws.group.packets
        members["user_class"] = flows["user_class"] = draws.index
        members["kind"] = state.PACKET_SOURCE if packets else state.BACKLOGGED
        flows["size_kbit"] = packets.size_kbit if packets else np.inf
        (flows["place"], angles_deg[own]), homes[own] = draws.places(0), draws.homes(0)
        flows["penetration_db"] = draws.penetration_db(0)
        streams = (draws.index << STREAM_BITS) + np.arange(draws.count)
        net.indices[state.STREAM, own] = members["queue"]["stream"] = streams
        members["scheduler"]["weight"] = draws.weights(0)
        if trace := draws.group.trace:
            alike = scenario.with_fading(scenario.fading_of(draws.name).nearest_shape)
            samples = set_traces(members["link"], alike, trace.series(), samples)
            members["link"]["mean_rate_kbps"] /= scenario.channel.subbands
    return homes, angles_deg
