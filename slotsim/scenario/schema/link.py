"""The tables for the link and the network."""

from typing import Annotated, Literal

from pydantic import Field

from slotsim.scenario.fields import ANY_CASE, WHOLE, Flag, Number, Table, key, whole

# EV-DO Rev 0's packets (3GPP2 C.S0024-0): the slots that each rate takes, in kbit/s.
EVDO_FORMAT_SLOTS = {
    38.4: 16, 76.8: 8, 153.6: 4, 307.2: 2, 614.4: 1, 921.6: 2, 1228.8: 1, 1843.2: 1, 2457.6: 1,
}  # fmt: skip
EVDO_INTERLACES = 4  # a packet takes every fourth slot
MAX_FADED_INTERFERERS = 255
KEYS_OF_LINKS = {
    "evdo": ("drc_slots", "early_termination", "overhead"),
    "harq": ("report_slots", "reports", "transmissions", "retransmit_slots"),
}

ErrorTarget = Annotated[Number, Field(gt=0, lt=1)]


class Link(Table):
    """How a scheduled user's data crosses the channel."""

    model: Annotated[Literal["ideal", "evdo", "harq"], ANY_CASE] = key(
        "ideal",
        "One slot at the reported rate, EV-DO Rev 0's packets, or blocks that are retransmitted.",
    )
    error_target: ErrorTarget | None = key(
        None, "Turns on the outer loop, which moves each user's margin to hold this error rate."
    )
    margin_step_db: Number = key(0.5, "What an error adds to that margin.", gt=0, le=30)
    drc_slots: Annotated[Literal[1, 2, 4, 8], WHOLE] = key(
        2, "For `evdo`: the slots that a report takes to send, and for which it then holds."
    )
    early_termination: Flag = key(True, "For `evdo`: a packet ends as soon as it decodes.")
    overhead: Number = key(
        0.0, "For `evdo`: the part of the capacity that headers and control take.", ge=0, lt=1
    )
    report_slots: Annotated[int, *whole(1, 1000)] = key(
        5, "For `harq`: a report is measured every so many slots."
    )
    reports: Annotated[Literal["subband", "wideband"], ANY_CASE] = key(
        "subband", "For `harq`: a report for each subband, or one for the whole band."
    )
    transmissions: Annotated[int, *whole(1, 64)] = key(
        4, "For `harq`: the most of one block; 1 has no retransmission."
    )
    retransmit_slots: Annotated[int, *whole(1, 256)] = key(
        8, "For `harq`: from one transmission of a block to the next."
    )


class Network(Table):
    """Interference from the other sectors."""

    interference: Annotated[Literal["busy", "always"], ANY_CASE] = key(
        "busy", "A sector interferes in the slots in which it has data, or in all."
    )
    reuse: Annotated[Literal[1, 3], WHOLE] = key(
        1, "With 3, a macro site's k-th sector uses only the k-th third of the subbands."
    )
    faded_interferers: Annotated[int, *whole(0, MAX_FADED_INTERFERERS)] = key(
        7, "In a network or under `jakes`: the strongest that fade. The rest count by their mean."
    )
