"""The state of one replication of the model: its clock, its sectors and its users.

A user keeps its index for its whole stay, whichever sector serves it. That index is its place in
`users` and its column in the arrays that hold all users side by side. A *transmitter* is a sector
as a source of radio power: a single cell schedules one sector, but hears them all.
"""

from typing import NamedTuple

import numpy as np

from slotsim.kernels.core.records import layout
from slotsim.kernels.model.flows import FLOW
from slotsim.kernels.model.markov import CHAIN_FIELDS
from slotsim.kernels.model.sources import QUEUE

NOBODY = -1
BARRED = -2  # in place of a transmission's user: the sector may not use that subband
BACKLOGGED, FINITE_FLOW, PACKET_SOURCE = range(3)  # kinds of user
STREAM_BITS = 40  # a user's random numbers are named by its class, and its number within that
TILE = 8  # random numbers are drawn for this many users and slots at a time

# Rows of `columns`, which hold the users side by side, so that a rule can score them all at once.
(
    WEIGHT,
    MEAN_RATE,  # over fading, on one subband
    AVERAGE,  # these two make up the smoothed throughput; see `averages.py`
    CREDIT,
    HEAD,  # since when the oldest unsent bit has waited, in slots from the block's start
    REMAINING,  # kbit of the flow, or of the oldest packet
    SERVED,  # kbit delivered so far
    FACTOR,  # the part of a score that a rule works out beforehand
    SCORE,
    SLOTS,  # served since the last count, in a batch
    OFFERED,  # the sum of the user's rates since the block's start
    USERS,  # how many are in its sector; 0 in a vacant column
    OPEN,  # 1 if it may be chosen
    BACK_OFF,  # 1 / margin
    BAND_SINR,  # the effective SINR of its reports, and the rate that this gives the whole band
    BAND_RATE,
    SHOWN_RATE,  # the rate that a rule or an update is shown, where no other row has it
    SWITCHED_GAIN,  # from a transmitter that starts or stops
    ROWS,
) = range(19)
# Rows of `plugin_state`, columns in double precision that only a plug-in reads.
# Its own values go from STATE on.
NUMBER, USER_CLASS, SENT, EXACT_SCORE, STATE = range(5)
SECTOR_OF, STREAM, NEXT_STEP = range(3)  # rows of `Network.indices`
FADING_DRAWS, RANK_DRAWS = range(2)  # planes of `Network.uniforms`

CLOCK = layout(
    slot="i8",
    block="i8",  # in which the columns count time
    tile="i8",  # of `uniforms`
    interlace="i8",  # the slot's place in `on_air`
    reported_slot="i8",  # in which `reports` were measured
    user_end="i8",  # every user has a lower index
    permanent="i8",
    numbered="i8",  # the users who have come so far, blocked flows among them
    vacant="i8",  # nor is a lower one free
    next_step="i8",
    leaving="i8",  # the first flow that finished in the last slot
    free_entry="i8",
    free_entries="i8",
    lacks_draws="?",
    samples_gaps="?",  # in this slot
    load_changed="?",
    paths_changed="?",
    is_heard_stale="?",  # `heard` was filled in while other transmitters were on
    plugin_failed="?",
)

SECTOR = layout(
    users="i8",
    turn="i8",
    first_subband="i8",  # that it gives out in this slot
    is_border="?",  # it stands outside the users' area, and always interferes
    band_share="f8",  # the part of the subbands that it may use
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

# Of the link's packets that have ended, which under HARQ are blocks.
LINK_COUNTERS = np.dtype(
    [
        ("packets", "i8"),
        ("errors", "i8"),  # under HARQ, of first transmissions
        ("failures", "i8"),  # those that never decoded
        ("slots", "i8"),
        ("format_slots", "i8"),  # the most that they could have taken
        ("margins", "i8"),  # the outer loop's margin is sampled once a block
        ("margin_sum_db", "f8"),
    ]
)
LINK = layout(
    x_m="f8",
    y_m="f8",
    step_x_m="f8",
    step_y_m="f8",
    penetration="f8",  # in nepers
    serving="i8",  # the transmitter
    noise="f8",  # over the mean signal
    mean_sinr_db="f8",  # with every transmitter on, as is the mean rate
    distance_m="f8",  # from the site; kept only where something goes by position
    mean_rate_kbps="f4",
    is_in_sight="?",  # its serving path; kept only with `los_k_db`
    antennas="i8",
    margin_db="f8",
    counters=LINK_COUNTERS,
    block="i8",  # that `powers` are for
    lacks_past="?",  # reports from before now are still to be drawn
    trace_start="i8",
    trace_stop="i8",
    trace_period_s="f8",
    trace_sinr_db="f8",
)
CHAIN = layout(**CHAIN_FIELDS)
FADED_PATH = np.dtype([("transmitter", "i4"), ("gain", "f4")])

SCHEDULER = layout(  # for a user
    ranks="(64,)f4",
    state="(16,)f8",  # of a plug-in
    number="i8",  # the permanent users first, then the flows as they arrive
    average_kbps="f8",
    weight="f4",
    factor="f4",  # what a rule without feedback multiplies the rate, or rank, by
    next_user="i8",  # the round-robin ring
    previous_user="i8",
    history_block="i8",
    after_turn="i8",  # the slot after its last turn, while a gap is being timed; otherwise 0
)

USER_FIELDS = {  # `fast` has the same user, with a link of its own
    "scheduler": SCHEDULER,
    "queue": QUEUE,
    "flow": FLOW,  # a backlogged user is a flow of infinite size
    "kind": "i8",
    "user_class": "i8",
    "slots": "i8",  # each subband counts
    "served_kbit": "f8",
    "unsent_kbit": "f8",  # of a flow
    "in_flight": "i8",  # transmissions
    "has_data": "?",
    "is_present": "?",
    "first_entry": "i8",  # of its unsent packets
    "last_entry": "i8",
    "packet_kbit": "f8",
    "next_packet_slot": "f8",
    "next_leaving": "i8",
    "offered_kbps_slots": "f8",
    "sinr_db_slots": "f8",  # up to `since_slot`
    "since_slot": "i8",
    "fair_slots": "f8",  # the sum of 1 / users over its slots, less its sector's own sum
}
# Those of a user's own counters that are shared out among the bands in which it stays.
STAY_SUMS = (
    *("time_slots", "service_slots", "fair_slots", "kbit", "link_packets", "link_errors"),
    *("margins", "margin_sum_db", "packets", "packet_delay_slots", "lost_packets"),
)
BAND = layout(
    stays=f"({len(STAY_SUMS)},)f8",
    distance_m_slots="f8",
    sinr_db_slots="f8",
    weight_slots="f8",
    flows="f8",  # that have finished
    delay_s="f8",
)
USER = layout(
    link=LINK,
    new_subband="i8",  # the first of the HARQ block that it is being given
    planned_kbit="f8",  # what the reports of that block's subbands allow
    **USER_FIELDS,
    counted=f"({len(STAY_SUMS)},)f8",  # what those were when its present stay began
    first_sinr_db="f8",
)

TRANSMISSION = layout(  # what a sector sends on a subband
    user="i8",
    rate_kbps="f4",
    is_first="?",  # it holds the data; false on a HARQ block's further subbands
    has_failed="?",  # on the ideal link
    next_subband="i8",  # of a HARQ block
    rate_index="i8",
    slots="i8",  # sent so far
    sinr_sum="f8",
    kbit="f8",  # of data in it
    first_entry="i8",
)

# A packet in a queue is one entry, until a transmission takes a part of it.
QUEUE_ENTRY = layout(
    kbit="f8",
    next="i8",
    packet="i8",  # the first entry of its packet, which holds the fields below
    arrival_slot="i8",
    entries="i8",
    size_kbit="f8",
    decoded_kbit="f8",
    user="i4",
    is_lost="?",
)

CLASS_COUNTERS = layout(
    handovers="i8",
    draws_taken="i8",  # of its batch in `packet_draws`
    draw_batch="i8",
    link=LINK_COUNTERS,
)


class Network(NamedTuple):
    """One replication."""

    clock: np.ndarray
    sectors: np.ndarray
    population: np.ndarray  # [sector, class]; the last is all classes together
    occupancy_s: np.ndarray  # [class, flows in a sector]; the last row is for all classes
    on_air: np.ndarray  # [interlace, subband, sector]
    entries: np.ndarray
    counters: np.ndarray
    packets: np.ndarray
    packet_draws: np.ndarray  # [class, size in kbit or jitter in slots, draw]
    gaps: np.ndarray  # [class, bin]: between turns
    bands: np.ndarray  # [class, band]: those of mean SINR, then those of distance
    activity: np.ndarray  # [subband, transmitter]: the chance that it is on
    # With users along the first axis:
    users: np.ndarray
    normals: np.ndarray  # of the shadowing
    gains: np.ndarray  # [transmitter]: mean power over the signal's; 0 if serving or in `faded`
    faded: np.ndarray  # [path]: the serving transmitter, then the strongest interferers
    powers: np.ndarray  # [subband, path, slot of the block]: their fading, after the antennas
    heard: np.ndarray  # [subband, slot in a ring]: the SINR that reports come from
    chains: np.ndarray  # [subband], under the Markov channel
    history: np.ndarray  # [subband, slot modulo the window]: rates, for the score-based rule
    # With users along the last axis:
    indices: np.ndarray
    columns: np.ndarray
    plugin_state: np.ndarray  # what only a plug-in reads
    exact_ccdf: np.ndarray  # [rate index]: P(SINR >= threshold), given who transmits
    level_ccdf: np.ndarray  # the same in single precision
    uniforms: np.ndarray  # [plane, subband, slot of the tile]
    reports: np.ndarray  # [subband]: the SINR that the scheduler knows of
    rates_kbps: np.ndarray  # [subband]
    # Scratch:
    leaders: np.ndarray  # [sector]: its two best scores, with the user's index in the lowest bits
    chosen: np.ndarray  # [sector]: the user with that best score, or NOBODY
    levels: np.ndarray  # [transmitter]
    sinrs: np.ndarray  # some subbands', for their effective SINR
    taps: np.ndarray  # [antenna, tap, real or imaginary, sample × path]
    amplitudes: np.ndarray  # [antenna, path, real or imaginary, slot of the block]
    interpolator: np.ndarray
    faders: np.ndarray  # [user, antenna, tap, group of paths]
