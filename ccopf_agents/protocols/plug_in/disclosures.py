"""All that a run of a plug-in puts on the wire. Listing it does not need the plug-in's code."""

from collections.abc import Mapping
from typing import NamedTuple

from ccopf_agents.protocols.disclosures import COMMON, Disclosure, Protection, listed
from ccopf_agents.protocols.secure_sum.disclosures import DISCLOSURES

_CLOSING = (
    *(entry for entry in DISCLOSURES if {"range", "equivalents", "check"} & set(entry.phases)),
    listed(
        "cost",
        Protection.SUM,
        "all",
        cost="The total cost",
        energy_price="The price at the reference bus, which only its ISO adds to the sum",
    ),
)


class Phases(NamedTuple):
    send: str
    total: str
    end: str


def phases_of(protocol: str) -> Phases:
    """They bear its name, and so does the error about a message that is out of turn."""
    return Phases(*(f"{protocol}:{phase}" for phase in Phases._fields))


def disclosures_of(protocol: str, arrays: Mapping[str, str]) -> tuple[Disclosure, ...]:
    """`arrays` are those that the plug-in declares, which a run's summary keeps."""
    phases = phases_of(protocol)
    return (
        *COMMON,
        Disclosure((phases.send,), Protection.UNKNOWN, "receiver", arrays),
        Disclosure((phases.total,), Protection.SUM, "all", arrays),
        *_CLOSING,
    )
