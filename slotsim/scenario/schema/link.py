"""The tables for the link and the network."""

from typing import Annotated, Literal

from slotsim.scenario.fields import ANY_CASE, WHOLE, Flag, Table, key, whole

# EV-DO Rev 0's packets (3GPP2 C.S0024-0): the slots that each rate takes, in kbit/s.
EVDO_FORMAT_SLOTS = {
    38.4: 16, 76.8: 8, 153.6: 4, 307.2: 2, 614.4: 1, 921.6: 2, 1228.8: 1, 1843.2: 1, 2457.6: 1,
}  # fmt: skip
MAX_FADED_INTERFERERS = 255


class Link(Table):
    """How a scheduled user's data crosses the channel."""

    model: Annotated[Literal["ideal", "evdo"], ANY_CASE] = key(
        "ideal", "One slot at the reported rate, or EV-DO Rev 0's packets of 1 to 16 slots."
    )
    drc_slots: Annotated[Literal[1, 2, 4, 8], WHOLE] = key(
        2, "For `evdo`: the slots that a report takes to send, and for which it then holds."
    )
    early_termination: Flag = key(True, "For `evdo`: a packet ends as soon as it decodes.")


class Network(Table):
    """The network engine's interference."""

    interference: Annotated[Literal["busy", "always"], ANY_CASE] = key(
        "busy", "A sector interferes in the slots in which it has data, or in all."
    )
    faded_interferers: Annotated[int, *whole(0, MAX_FADED_INTERFERERS)] = key(
        7, "Where each path is drawn: the strongest that fade. The rest count by their mean."
    )
