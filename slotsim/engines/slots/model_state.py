"""Making and growing the arrays of a replication of the model."""

import numpy as np

from slotsim.engines.slots.link import faded_paths, interlaces
from slotsim.engines.slots.plugins import new_plugin_state
from slotsim.engines.slots.sources import batch_size
from slotsim.kernels.core.bins import GAP_BINS
from slotsim.kernels.core.records import BLOCK, NEVER, resized, zeros
from slotsim.kernels.model.config import Setup
from slotsim.kernels.model.doppler import FADER, INTERPOLATOR, MOST_SAMPLES, PATHS
from slotsim.kernels.model.sources import PACKET_COUNTERS
from slotsim.kernels.model.state import (
    AVERAGE,
    BAND,
    BARRED,
    CHAIN,
    CLASS_COUNTERS,
    CLOCK,
    FADED_PATH,
    HEAD,
    NEXT_STEP,
    NOBODY,
    POPULATION,
    QUEUE_ENTRY,
    ROWS,
    SECTOR,
    TILE,
    TRANSMISSION,
    USER,
    Network,
)
from slotsim.scenario import Scenario
from slotsim.traffic.bins import SINR_EDGES_DB, axes

FEW_LINKS = 1000  # users times subbands, whose fading fits in the cache
BY_USER = ("users", "normals", "gains", "faded", "powers", "heard", "chains", "history")
BY_COLUMN = (
    "indices",
    "columns",
    "plugin_state",
    "exact_ccdf",
    "level_ccdf",
    "uniforms",
    "reports",
    "rates_kbps",
)


def _whole(count: int, lanes: int) -> int:
    return count + -count % lanes


def _shares_powers(scenario: Scenario) -> bool:
    """Whether many users' fading can be forgotten once heard, as the same sectors always send."""
    is_full = not (scenario.most_flows or scenario.has_packets or scenario.link.model == "harq")
    stays = not (scenario.cell.redraws_shadowing or any(map(scenario.moves, scenario.classes)))
    follows_load = scenario.engine.has_sectors and scenario.network.interference == "busy"
    is_steady = not follows_load or (is_full and stays)
    is_large = sum(scenario.user_counts()) * scenario.channel.subbands > FEW_LINKS
    is_doppler = scenario.channel.memory == "jakes"
    return is_steady and is_large and is_doppler and scenario.link.model != "evdo"


def by_user(scenario: Scenario, setup: Setup, users: int) -> dict[str, np.ndarray]:
    config, cell, subbands = setup.config[0], scenario.cell, scenario.channel.subbands
    paths, width = faded_paths(scenario), _whole(users, 64) + 16  # which spares the cache
    ring = config["ring_mask"] + 1 + 16  # an odd number of lines, likewise
    heard = bool(paths) * (1 + scenario.faded_interferers)
    is_ranked = scenario.scheduler.traits.rule == "SCORE_BASED"
    window = _whole(int(scenario.scheduler.window_slots), 16)
    rates = config["radio"]["rate_count"] * config["draws_directly"]
    taps = (setup.mixing.shape[1] or subbands) * bool(setup.classes["has_doppler"].any())
    arrays = {
        "users": zeros(users, USER),
        "normals": zeros((users, 2, _whole(cell.site_count + 1, 64)), np.float32),
        "gains": zeros((users, _whole(cell.sector_count, 16)), np.float32),
        "faded": zeros((users, paths), FADED_PATH),
        "powers": zeros(
            (1 if _shares_powers(scenario) else users, subbands, heard, BLOCK), np.float32
        ),
        "heard": zeros((users, subbands, ring * bool(paths)), np.float32),
        "chains": zeros((users, subbands * (scenario.channel.memory == "markov")), CHAIN),
        "history": zeros((users, subbands * is_ranked, window), np.float32),
        "faders": zeros((users, setup.classes["antennas"].max(), taps, paths // PATHS), FADER),
        "indices": zeros((3, width), np.int64),
        "columns": zeros((ROWS, width), np.float32),
        "plugin_state": new_plugin_state(scenario, width),
        "exact_ccdf": zeros((rates, width), np.float64),
        "level_ccdf": zeros((rates, width), np.float32),
        "uniforms": zeros((1 + is_ranked, subbands, TILE, width), np.float32),
        "reports": zeros((subbands, width), np.float32),
        "rates_kbps": zeros((subbands, width), np.float32),
    }
    arrays["indices"][NEXT_STEP] = NEVER
    arrays["columns"][AVERAGE], arrays["columns"][HEAD] = 1, np.inf
    return arrays


def new_network(scenario: Scenario, setup: Setup, users: int) -> Network:
    """With room for so many users, and nobody in it."""
    config, sectors, classes = setup.config[0], scenario.sectors, len(scenario.classes)
    paths, antennas = faded_paths(scenario), setup.classes["antennas"].max()
    bands = (len(SINR_EDGES_DB) + scenario.output.distance_bands) * scenario.counts_bands
    net = Network(
        clock=zeros(1, CLOCK),
        sectors=zeros(sectors, SECTOR),
        population=zeros((sectors, classes + 1), POPULATION),
        occupancy_s=np.zeros((classes + 1, len(axes(scenario).get("flows", [0])))),
        on_air=zeros((interlaces(scenario), scenario.channel.subbands, sectors), TRANSMISSION),
        entries=zeros(0, QUEUE_ENTRY),
        counters=zeros(classes, CLASS_COUNTERS),
        packets=zeros(classes * bool(config["has_packets"]), PACKET_COUNTERS),
        packet_draws=np.zeros((classes, 2, batch_size(scenario))),
        gaps=np.zeros((classes, GAP_BINS), np.int64),
        bands=zeros((classes, bands), BAND),
        activity=zeros(setup.allowed.shape, np.float32),
        leaders=zeros((_whole(sectors, 8), 2), np.float64),
        chosen=zeros(_whole(sectors, 8), np.int64),
        levels=zeros(_whole(scenario.cell.sector_count + 1, 64), np.float32),
        sinrs=zeros(scenario.channel.subbands, np.float64),
        taps=zeros((antennas, setup.mixing.shape[1] + 1, 2, MOST_SAMPLES * paths), np.float32),
        amplitudes=zeros(
            (antennas, _whole(1 + scenario.faded_interferers, 2), 2, BLOCK), np.float32
        ),
        interpolator=zeros(1, INTERPOLATOR),
        **by_user(scenario, setup, users),
    )
    net.on_air["user"] = np.where(setup.allowed[:, :sectors], NOBODY, BARRED)
    net.on_air["is_first"], net.sectors["band_share"] = (
        True,
        setup.allowed[:, :sectors].mean(0, float),
    )
    net.clock["leaving"] = net.clock["free_entry"] = NOBODY
    net.clock["next_step"], net.clock["tile"] = NEVER, -1
    net.sectors["is_border"] = scenario.cell.layout.of("is_border")[:sectors]
    net.activity[:] = setup.allowed * config["radio"]["neighbour_load"]
    if config["follows_load"]:
        net.activity[:, :sectors] *= net.sectors["is_border"]
    return net


def with_users(net: Network, scenario: Scenario, setup: Setup, users: int) -> Network:
    """A copy with room for more."""
    arrays = by_user(scenario, setup, users)
    for name in (*BY_USER, "faders"):
        arrays[name][: len(getattr(net, name))] = getattr(net, name)
    for name in BY_COLUMN:
        arrays[name][..., : net.columns.shape[1]] = getattr(net, name)
    return net._replace(**arrays)


def with_entries(net: Network, count: int) -> Network:
    """A copy with room for more packets."""
    known, entries, clock = len(net.entries), resized(net.entries, count), net.clock[0]
    entries["next"][known:] = np.append(np.arange(known + 1, count), clock["free_entry"])
    clock["free_entry"], clock["free_entries"] = known, clock["free_entries"] + count - known
    return net._replace(entries=entries)
