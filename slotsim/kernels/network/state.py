"""What the network's kernels work on.

A user keeps its index for its whole stay, whichever sector serves it. That index is its place in
`users` and its column in the arrays that hold all users side by side. A *transmitter* is a sector
as a source of radio power: a single cell schedules one sector, but hears them all.
"""

from typing import NamedTuple

import numpy as np

from slotsim.kernels.channel.state import RADIO, Tables
from slotsim.kernels.core.records import layout
from slotsim.kernels.scheduling import state as scheduling
from slotsim.kernels.traffic.flows import FLOW
from slotsim.kernels.traffic.packets import QUEUE, SOURCE

BACKLOGGED, FINITE_FLOW, PACKET_SOURCE = range(3)  # kinds of user
INTERLACES = 4
TILE = 8  # random numbers are drawn for this many users and slots at a time
OPEN, SPARE, ROWS = range(scheduling.ROWS, scheduling.ROWS + 3)  # OPEN: 1 if it may be chosen
SECTOR_OF, STREAM, NEXT_STEP = range(3)  # rows of `Network.indices`
FADING_DRAWS, RANK_DRAWS = range(2)  # planes of `Network.uniforms`

CONFIG = layout(
    radio=RADIO,  # its rates are those of one subband
    policy=scheduling.POLICY,
    needed_sinr="(64,)f8",  # for each grade, before the margin and the cap
    format_slots="(64,)i8",  # of each grade's packet
    decode_sinr="(64,)f8",  # what k slots must add up to, at `first_decode` of a grade + k - 1
    first_decode="(64,)i8",
    faded_interferers="i8",
    pilot_load="f8",  # the chance that a neighbour is on, as reports assume
    is_network="?",
    draws_grades="?",  # one random number gives a rate; otherwise every strong path is drawn
    follows_load="?",  # an idle sector does not interfere
    has_harq="?",
    has_packets="?",
    shows_queues="?",  # the rule reads them, so their rows must be current in every slot
    skip_idle="?",
    report_slots="i8",
    window_slots="i8",
    max_flows="i8",  # in a sector
    spare_pieces="i8",  # the most that one slot can need
)

USER_CLASS = layout(
    source=SOURCE,
    is_placed="?",
    has_doppler="?",
    has_levels="?",  # Rayleigh fading and a rate table
    fading_shape="f8",  # Nakagami's m; infinite without fading
    direct_share="f8",  # Rician fading: the part of the serving path's power that is steady
    doppler_per_slot="f8",
    step_slots="f8",  # between changes of position or shadowing
    step_m="f8",
    shadowing_kept="f8",  # its correlation over one step
    period_slots="f8",
    buffer_packets="i8",
    deadline_slots="i8",
)

CLOCK = layout(
    slot="i8",
    block="i8",  # in which the columns count time
    tile="i8",  # of `uniforms`
    places="i8",  # no user has a higher index
    permanent="i8",
    numbered="i8",  # the users who have come so far, blocked flows among them
    vacant="i8",  # nor is a lower one free
    next_step="i8",
    leaving="i8",  # the first flow that finished in the last slot
    free_piece="i8",
    free_pieces="i8",
    load_changed="?",
    paths_changed="?",
    plugin_failed="?",
)

SECTOR = layout(
    users="i8",
    turn="i8",
    with_data="i8",  # users who have unsent bits
    served_slots="i8",  # each subband counts
    served_kbit="f8",
    lost_slots="i8",
    is_busy="?",
    busy_slots="i8",  # these two are up to `since_slot`
    fair_slots="f8",  # the sum of 1 / users over slots
    user_slots="i8",
    since_slot="i8",
    arrivals="i8",
    blocked="i8",
    completed="i8",
    delay_s="f8",
)
POPULATION = np.dtype([("flows", "i8"), ("changed_s", "f8"), ("flow_s", "f8")])

LINK = layout(
    x_m="f8",
    y_m="f8",
    step_x_m="f8",
    step_y_m="f8",
    penetration="f8",  # in nepers
    serving="i8",  # the transmitter
    noise="f8",  # over the mean signal
    mean_sinr_db="f8",  # with every transmitter on, as is the mean rate
    mean_rate_kbps="f4",
    block="i8",  # that `powers` are for
    lacks_past="?",  # reports from before now are still to be drawn
    trace_start="i8",
    trace_stop="i8",
    trace_period_s="f8",
    trace_sinr_db="f8",
)
FADED_PATH = np.dtype([("transmitter", "i4"), ("gain", "f4")])

USER = layout(
    link=LINK,
    scheduler=scheduling.SCHEDULER,
    queue=QUEUE,
    flow=FLOW,
    kind="i8",
    user_class="i8",
    slots="i8",  # each subband counts
    served_kbit="f8",
    unsent_kbit="f8",  # of a flow
    in_flight="i8",  # transmissions
    has_data="?",
    is_present="?",
    first_piece="i8",  # of its unsent packets
    last_piece="i8",
    next_packet_slot="f8",
    next_leaving="i8",
    offered_kbps_slots="f8",
    sinr_db_slots="f8",  # up to `since_slot`
    since_slot="i8",
    fair_slots="f8",  # less its sector's count
)

TRANSMISSION = layout(  # a packet on the air
    user="i8",
    rate_kbps="f4",
    grade="i8",
    slots="i8",  # sent so far
    sinr_sum="f8",
    kbit="f8",  # of data in it
    first_piece="i8",
)

# A packet in a queue is one piece, until a transmission takes a part of it.
PIECE = layout(
    kbit="f8",
    next="i8",
    packet="i8",  # the first piece of its packet, which holds the fields below
    arrival_slot="i8",
    pieces="i8",
    uncounted_kbit="f8",  # decoded, but not yet counted as delivered
    is_lost="?",
)

CLASS_COUNTERS = layout(
    handovers="i8",
    lost_packets="i8",
    link_packets="i8",
    link_errors="i8",
    link_slots="i8",
    link_format_slots="i8",
)


class Setup(NamedTuple):
    """Read-only, and never saved."""

    config: np.ndarray
    classes: np.ndarray
    frame: np.ndarray  # ASCII letters
    mixing: np.ndarray  # [subband, tap, real or imaginary]; no taps if subbands are independent
    samples: np.ndarray  # [class, path, n]: quasi-random fading
    tables: Tables


class Network(NamedTuple):
    """One replication."""

    clock: np.ndarray
    sectors: np.ndarray
    population: np.ndarray  # [sector, class]; the last is all classes together
    occupancy_s: np.ndarray  # [class, flows in a sector]; the last row is for all classes
    on_air: np.ndarray  # [interlace, subband, sector]
    pieces: np.ndarray
    counters: np.ndarray
    packets: np.ndarray
    activity: np.ndarray  # [transmitter]: the chance that it is on
    # With users along the first axis:
    users: np.ndarray
    normals: np.ndarray  # of the shadowing
    gains: np.ndarray  # [transmitter]: mean power over the signal's; 0 if serving or in `faded`
    faded: np.ndarray  # [path]: the serving transmitter, then the strongest interferers
    powers: np.ndarray  # [subband, slot of the block, path]: their fading
    heard: np.ndarray  # [subband, slot modulo the length]: the SINR that reports come from
    history: np.ndarray  # [subband, slot modulo the window]: rates, for the score-based rule
    # With users along the last axis:
    indices: np.ndarray
    columns: np.ndarray
    private: np.ndarray  # what only a plug-in reads
    exact_ccdf: np.ndarray  # [grade]: P(SINR >= threshold), given who transmits
    level_ccdf: np.ndarray  # the same in single precision
    uniforms: np.ndarray  # [plane, subband, slot of the tile]
    rates_kbps: np.ndarray  # [subband]
    # Scratch:
    leaders: np.ndarray  # [sector]: its two best scores, with the user's index in the lowest bits
    levels: np.ndarray  # [transmitter]
    taps: np.ndarray  # [tap, real or imaginary, slot of the block, path]
    path_names: np.ndarray
    faders: np.ndarray  # [user, tap, group of paths]
