"""What the schedulers work on."""

from slotsim.kernels.core.records import layout

NOBODY = -1

# Rows of the columns, which hold a sector's users side by side for scoring them all at once.
WEIGHT, MEAN_RATE, AVERAGE, CREDIT, HEAD, REMAINING, SERVED, FACTOR, SCORE = range(9)
SLOTS, OFFERED, USERS, ROWS = 9, 10, 11, 12  # USERS: present in its sector; 0 in a vacant column
# Rows of `private`, columns in double precision that only a plug-in reads. Its state comes last.
NUMBER, USER_CLASS, SENT, EXACT_SCORE, STATE = range(5)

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
    mixes_sectors="?",  # the columns hold a network, and exp finds each one's damping under FACTOR
    alpha="f8",
    delay_scale_slots="f8",
    slot_s="f8",
    plugin_address="i8",
    update_address="i8",  # 0 without an update
    params_address="i8",
    states="i8",
)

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
)
