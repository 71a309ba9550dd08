"""What the kernels read of a scenario. It never changes during a run, and is never saved.

`engines/slots/setup.py` fills it in. Powers and SINRs are linear, unless a name says otherwise.
"""

from typing import NamedTuple

import numpy as np

from slotsim.kernels.core.records import layout
from slotsim.kernels.model.paths import LAYOUT_FIELDS
from slotsim.kernels.model.sources import SOURCE

TABLE, LINEAR, LOGARITHMIC = range(3)  # rate models
INDEPENDENT, MARKOV, JAKES = range(3)  # channel memories

RADIO = layout(  # read-only; one lane a row of the rate table
    **LAYOUT_FIELDS,
    own_shadowing="f8",  # standard deviations, in nepers of power
    common_shadowing="f8",
    hold_slots="i8",
    serves_strongest="?",
    is_shadowed="?",
    thresholds="(64,)f4",
    rates_kbps="(64,)f4",
    rate_steps_kbps="(64,)f4",
    mixture_scales="(64,)f4",  # Nakagami fading as a mixture of that of the next whole m
    mixture_weights="(64,)f4",
    mixture_nodes="i8",  # 0 where a rate cannot be drawn among interferers
    keys="(20,)u4",
    rate_count="i8",  # a bounded formula has some too, for its mean alone
    rate_model="i8",
    rate_scale_kbps="f8",
    least_sinr="f8",  # of a logarithmic rate, which is 0 below it
    top_kbps="f8",
    memory="i8",
    fading_shape="f8",  # Nakagami's m; infinite without fading
    margin="f8",
    feedback_slots="i8",
    slot_s="f8",
)

POLICY = layout(  # read-only
    credit_scale="(64,)f4",  # 1 / (window * decay[k + 1])
    levels_kbps="(16,)f4",  # a rate table's rates in order, then infinities; or all 0
    first_state="(16,)f8",  # of a plug-in
    decay="(65,)f8",  # (1 - 1 / window)^k
    keys="(20,)u4",
    rule="i8",
    has_feedback="?",
    skips_empty="?",  # some queues can be empty, and then take no part
    starts_at_zero="?",
    alpha="f8",
    delay_scale_slots="f8",
    slot_s="f8",
    plugin_address="i8",
    update_address="i8",  # 0 without an update
    params_address="i8",
    states="i8",
    gap_parts="i8",  # of `turns.PARTS`: the share of the gaps between turns that is timed
)

CONFIG = layout(
    radio=RADIO,  # its rates are those of one subband
    policy=POLICY,
    needed_sinr="(64,)f8",  # for each rate, before the margin and the cap
    format_slots="(64,)i8",  # of each rate's packet
    decode_sinr="(64,)f8",  # what k slots must add up to, at `first_decode` of a rate + k - 1
    first_decode="(64,)i8",
    faded_interferers="i8",
    ring_mask="i8",  # a slot's place in `Network.heard`
    pilot_load="f8",  # the chance that a neighbour is on, as reports assume
    is_network="?",
    draws_directly="?",  # one random number gives a rate; otherwise every strong path is drawn
    draws_tiles="?",  # some number is drawn for each user and slot, for a rate or a rank
    follows_load="?",  # an idle sector does not interfere
    has_reuse="?",  # some sector may not use some subband
    is_evdo="?",
    is_harq="?",
    has_outer_loop="?",
    has_antennas="?",  # some class has more than one
    is_wideband="?",  # one report stands for all subbands
    whole_band="?",  # one choice does
    staggers_subbands="?",  # each sector gives out its subbands from a random one on
    hears_after_choice="?",  # a report sees on which subbands the other sectors send in its slot
    transmissions="i8",  # of a block
    has_packets="?",
    counts_bands="?",  # of position
    band_m="f8",  # the width of those of distance
    band_db="f8",  # and of mean SINR
    first_band_db="f8",
    sinr_bands="i8",
    shows_queues="?",  # the rule reads them, so their rows must be current in every slot
    skip_idle="?",
    report_slots="i8",
    window_slots="i8",
    max_flows="i8",  # in a sector
    spare_entries="i8",  # the most that one slot can need
    loop="i8",  # these two are for `fast`
    uses_columns="?",
)

CLASS_CONFIG = layout(
    source=SOURCE,
    is_placed="?",
    has_doppler="?",
    has_formula="?",  # for the mean rate: Rayleigh fading, a rate table and the common margin
    fading_shape="f8",  # Nakagami's m; infinite without fading
    direct_share="f8",  # Rician fading: the part of the serving path's power that is steady
    sight_share="f8",  # the same while that path is in sight; 0 if that makes no difference
    doppler_per_slot="f8",
    antennas="i8",
    margin_db="f8",
    back_off="f8",  # 1 / that margin
    error_target="f8",  # 0 without an outer loop
    margin_step_db="f8",
    step_slots="f8",  # between changes of position or shadowing
    step_m="f8",
    shadowing_kept="f8",  # its correlation over one step
    period_slots="f8",
    buffer_packets="i8",
    deadline_slots="i8",
    curve_at="(64,)f8",  # its weight by position
    curve_weights="(64,)f8",
    curve_points="i8",
    curve_is_by_distance="?",
)


class Tables(NamedTuple):
    """Read-only arrays that the shortcuts take by themselves."""

    sites: np.ndarray  # of `paths.MASTS`
    transmitters: np.ndarray  # of `paths.TRANSMITTER`
    trace_s: np.ndarray  # every trace's sample times, end to end
    trace_snr: np.ndarray
    frames: np.ndarray  # every replayed packet: its kbit, and the slots to the next
    link_sample: np.ndarray  # rows: quadrature gains and weights of one link's fading
    path_sample: np.ndarray  # one row of quasi-random fading gains a path


class Setup(NamedTuple):
    """Read-only, and never saved."""

    config: np.ndarray
    classes: np.ndarray
    frame: np.ndarray  # ASCII letters
    mixing: np.ndarray  # [subband, tap, real or imaginary]; no taps if subbands are independent
    allowed: np.ndarray  # [subband, transmitter]: 1 where it may send
    samples: np.ndarray  # [class, whether in sight, path, n]: quasi-random fading
    tables: Tables
