"""What the channel's kernels work on."""

from typing import NamedTuple

import numpy as np

from slotsim.kernels.channel.link import PATH_FIELDS, SITE_FIELDS
from slotsim.kernels.core.records import layout

TABLE, LINEAR, LOGARITHMIC = range(3)  # rate models
INDEPENDENT, MARKOV, JAKES = range(3)  # channel memories

RADIO = layout(  # read-only; one lane a threshold or grade
    **SITE_FIELDS,
    thresholds="(64,)f4",
    rates_kbps="(64,)f4",
    rate_steps_kbps="(64,)f4",
    mixture_scales="(64,)f4",  # Nakagami fading as a mixture of that of the next whole m
    mixture_weights="(64,)f4",
    mixture_nodes="i8",  # 0 where a grade cannot be drawn among interferers
    keys="(20,)u4",
    grades="i8",  # a bounded formula has some too, for its mean alone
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

LINK = layout(
    **PATH_FIELDS,
    carried_kbps="(64,)f4",  # under feedback delay: the rate, or 0 where the slot is lost
    level_ccdf="(64,)f4",  # P(SINR >= threshold)
    rates_kbps="(64,)f4",  # offered to the scheduler in each slot of the block
    reported_sinr="(64,)f4",  # under feedback delay: the latest block that reports came from
    block="i8",  # that the rates are for
    stream="i8",  # of the user's random numbers
    mean_rate_kbps="f4",
    draws_grades="?",  # how one random number gives a rate, if it does: through `level_ccdf`,
    draws_power="?",  # or as the Rayleigh fading of a single link
    rise="(65,)f4",  # Markov transition probabilities of each grade
    fall="(65,)f4",
    grade="i8",
    doppler_per_slot="f8",
    fader_row="u8",  # any will do, but users who share one slow each other down
    trace_start="i8",
    trace_stop="i8",
    trace_period_s="f8",
    trace_sinr_db="f8",
)


class Tables(NamedTuple):
    """Arrays that are never saved, and are read-only but for the faders."""

    sites: np.ndarray  # rows: east and north, in metres
    trace_s: np.ndarray  # every trace's sample times, end to end
    trace_snr: np.ndarray
    link_sample: np.ndarray  # rows: quadrature gains and weights of one link's fading
    path_sample: np.ndarray  # one row of quasi-random fading gains a path
    faders: np.ndarray  # [user, eight paths]: the cache of Doppler fading
