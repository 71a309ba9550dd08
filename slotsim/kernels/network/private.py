"""A plug-in's state in the network. It stays in the user's column, and so follows a handover."""

from slotsim.kernels.core.jit import inlined, lazy
from slotsim.kernels.core.records import BLOCK, Record
from slotsim.kernels.network.state import SPARE, Network
from slotsim.kernels.scheduling.calls import update_users
from slotsim.kernels.scheduling.state import NUMBER, SENT, STATE, USER_CLASS


@inlined
def start_private(policy: Record, net: Network, index: int) -> None:
    private = net.private
    private[NUMBER, index], private[SENT, index] = net.clock[0].numbered, 0
    private[USER_CLASS, index] = net.users[index].user_class
    for k in range(policy.states):
        private[STATE + k, index] = policy.first_state[k]


@lazy
def update_private(policy: Record, net: Network) -> None:
    """At the end of a slot. The update sees each user's rate summed over the subbands."""
    clock, rates = net.clock[0], net.columns[SPARE]
    for index in range(clock.places):
        rates[index] = net.rates_kbps[0, index]
    for subband in range(1, len(net.rates_kbps)):
        for index in range(clock.places):
            rates[index] += net.rates_kbps[subband, index]
    elapsed = clock.slot & (BLOCK - 1)
    if not update_users(policy, net.columns, rates, clock.places, elapsed, clock.slot, net.private):
        clock.plugin_failed = True
    for index in range(clock.places):
        net.private[SENT, index] = 0
