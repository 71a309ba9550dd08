"""What the slot kernels work on. Slots come in blocks of 64, which fill one vector."""

from typing import NamedTuple

import numpy as np

from slotsim.kernels.records import layout

BLOCK = 64
NEVER = 1 << 60  # a slot that no run reaches
NOBODY = -1
STREAM_BITS = 40  # of a user's number within its class

TABLE, LINEAR, LOGARITHMIC = range(3)  # rate models
INDEPENDENT, MARKOV, JAKES = range(3)  # channel memories
PF, ALPHA_FAIR, MLWDF, EXP_RULE, PLUGIN, KH, RELATIVE, SCORE_BASED = range(8)  # scoring rules
BACKLOGGED, FLOW, PACKET_SOURCE = range(3)  # kinds of user

# Rows of `Slots.columns`: the users' values side by side, for scoring them all at once.
WEIGHT, MEAN_RATE, AVERAGE, CREDIT, HEAD, REMAINING, SERVED, FACTOR, SCORE = range(9)
SLOTS, OFFERED, COLUMNS = 9, 10, 11

CELL = layout(
    # Scratch.
    winners="(64,)i4",
    lots="(64,)f4",
    shifted="(128,)f4",
    # Radio. Gains and thresholds are linear; one lane a site, threshold or grade.
    site_x_m="(64,)f4",
    site_y_m="(64,)f4",
    thresholds="(64,)f4",
    rates_kbps="(64,)f4",
    rate_steps_kbps="(64,)f4",
    keys="(20,)u4",
    sites="i8",
    grades="i8",
    rate_model="i8",
    rate_scale_kbps="f8",
    memory="i8",
    fading_shape="f8",  # Nakagami's m; infinite without fading
    log_snr_at_1m="f8",
    path_loss_exponent="f8",
    min_distance_m="f8",
    own_shadowing="f8",  # standard deviations, in nepers of power
    common_shadowing="f8",
    hold_slots="i8",
    serves_strongest="?",
    margin="f8",
    feedback_slots="i8",
    # Scheduler.
    rule="i8",
    skip_idle="?",
    has_packets="?",
    is_plain="?",  # every slot is channel-aware, carries its whole rate and has data to send
    is_blind="?",  # fixed scores and turns alone decide, and every slot carries its whole rate
    starts_at_zero="?",
    plugin_failed="?",
    alpha="f8",
    delay_scale_slots="f8",
    plugin_address="i8",
    decay="(65,)f8",  # (1 - 1 / window)^k
    credit_scale="(64,)f4",  # 1 / (window * decay[k + 1])
    # Progress.
    slot_s="f8",
    slot="i8",
    users="i8",
    turn="i8",  # the seat that round robin serves next
    leaving="i8",  # the seat of a flow that finished in the last slot
    fair_slots="f8",  # the sum of 1 / users over slots
    lost_slots="i8",
)

USER = layout(
    # Vectors come first, where they are aligned.
    log_snrs="(64,)f4",  # of each site, before shadowing
    interference="(64,)f4",  # over the mean signal; 0 for the serving site
    carried_kbps="(64,)f4",  # under feedback delay: the rate, or 0 where the slot is lost
    ranks="(64,)f4",
    cuts="(64,)f4",  # P(SINR >= threshold)
    rates_kbps="(64,)f4",  # offered to the scheduler in each slot of the block
    block="i8",  # that the rates are for
    slots="i8",
    served_kbit="f8",
    size_kbit="f8",  # infinite unless it is a flow
    average_kbps="f8",
    weight="f4",
    mean_rate_kbps="f4",
    factor="f4",  # what a rule without feedback multiplies the rate, or rank, by
    head_slot="i8",  # since when its oldest unsent bit has waited
    redraw_slot="i8",  # when the shadowing changes
    stream="i8",
    offered_kbps_slots="f8",
    sinr_db_slots="f8",
    mean_sinr_db="f8",
    noise="f8",  # over the mean signal
    kind="i8",
    interferers="i8",  # sites heard, the serving one among them; 0 on a single link
    draws_grades="?",  # how one random number gives a rate, if it does: through `cuts`,
    draws_power="?",  # or as the Rayleigh fading of a single link
    rise="(65,)f4",  # Markov transition probabilities of each grade
    fall="(65,)f4",
    grade="i8",
    doppler_per_slot="f8",
    trace_start="i8",
    trace_stop="i8",
    trace_period_s="f8",
    group="i8",  # its class
    place="f8",  # its distance in m or, on a single link, its mean SNR in dB
    angle_deg="f8",
    next_seat="i8",  # the round-robin ring
    previous_seat="i8",
    history_block="i8",
    # Flows.
    arrival_s="f8",
    place_bin="i8",
    session="i8",
    fair_slots_before="f8",
    # Packets: see packets.py.
    packet_block="i8",
    arrivals="i8",
    uncounted="i8",
    source_on="?",
    head_on="?",
    head_block="i8",
    head_arrivals="i8",
    head_sent_kbit="f8",
    queue="i8",
    queue_since="i8",
)

GROUP = layout(
    is_placed="?",
    doppler_per_slot="f8",
    packet_kbit="f8",
    stay_on="f8",
    stay_off="f8",
    probability="f8",
    packets="i8",
    packet_delay_slots="f8",
    queue_packet_slots="f8",
)


class Tables(NamedTuple):
    """Read-only arrays."""

    frame: np.ndarray  # ASCII letters
    trace_s: np.ndarray  # every trace's sample times, end to end
    trace_snr: np.ndarray
    link_sample: np.ndarray  # rows: quadrature gains and weights of one link's fading
    path_sample: np.ndarray  # one row of quasi-random fading gains a path
    late_slots: np.ndarray  # packet delay thresholds
    parameters: np.ndarray  # of a plug-in


class Slots(NamedTuple):
    """One replication. Users fill the first `cell.users` seats."""

    cell: np.ndarray
    users: np.ndarray
    groups: np.ndarray
    history: np.ndarray  # [seat, slot]: past rates, for the score-based rule
    packet_delays: np.ndarray  # [class, bin]
    late_packets: np.ndarray  # [class, threshold]
    queue_slots: np.ndarray  # [class, bin]
    by_slot: np.ndarray  # scratch, [slot, seat]: the block's rates
    columns: np.ndarray  # scratch, [row, seat]
