"""A plug-in's state in the network. It stays in the user's column, and so follows a handover."""

from slotsim.kernels.core.calls import update_users
from slotsim.kernels.core.jit import inlined, lazy
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.model.state import NUMBER, SENT, SHOWN_RATE, STATE, USER_CLASS, Network


@inlined
def start_plugin_state(policy: Record, net: Network, index: int) -> None:
    plugin_state = net.plugin_state
    plugin_state[NUMBER, index], plugin_state[SENT, index] = net.clock[0].numbered, 0
    plugin_state[USER_CLASS, index] = net.users[index].user_class
    for k in range(policy.states):
        plugin_state[STATE + k, index] = policy.first_state[k]


@lazy
def update_plugin_state(policy: Record, net: Network) -> None:
    """At the end of a slot. The update sees each user's rate summed over the subbands."""
    clock, rates = net.clock[0], net.columns[SHOWN_RATE]
    for index in range(clock.user_end):
        rates[index] = net.rates_kbps[0, index]
    for subband in range(1, len(net.rates_kbps)):
        for index in range(clock.user_end):
            rates[index] += net.rates_kbps[subband, index]
    elapsed = clock.slot & (BLOCK - 1)
    if not update_users(
        policy, net.columns, rates, clock.user_end, elapsed, clock.slot, net.plugin_state
    ):
        clock.plugin_failed = True
    for index in range(clock.user_end):
        net.plugin_state[SENT, index] = 0
