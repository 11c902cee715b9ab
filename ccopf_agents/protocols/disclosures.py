"""How a protocol lists all that it puts on the wire, and who can read it. Tests hold runs to it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Literal

Role = Literal["root", "mixer", "solver"]
Readers = Literal["all", "root", "mixer", "solver", "owner", "tie partner", "receiver", "none"]
"""The `root` opens secure sums, and it, the `mixer` and the `solver` are the three `Roles`.

`owner` is the one ISO that a sum is meant for. `none` is for a sum that no single ISO opens.
`receiver` is the neighbour to which a plug-in sends an array as it is.
"""


class Protection(StrEnum):
    NONE = "none"
    UNKNOWN = "none that is known: it went to these neighbours, who may have passed it on"
    SEALED = "encrypted for its readers"
    SCALED = "multiplied by a secret factor between ½ and 2"
    SUM = "secure sum: only the total can be read"
    ADDRESSED = "secure sum: each reader can open only its own rows of the total"
    HALVES = "secure sum that ends in two halves, each of them noise"
    MIXED = "mixed by a secret matrix, and encrypted for its reader"
    MASK = "the paper's random mask, which a reader can undo"
    NOISE = "PP-AAC: noise hides each part, and all get the total"


@dataclass(frozen=True)
class Disclosure:
    """Arrays that travel alike."""

    phases: tuple[str, ...]
    protection: Protection
    readers: Readers
    arrays: Mapping[str, str]
    """What each means, by its name."""
    made_by: tuple[Role, ...] = ()
    """If only roles make these arrays. Other ISOs then merely pass them on."""

    def by(self, *roles: Role) -> Disclosure:
        return replace(self, made_by=roles)


def listed(phases: str, protection: Protection, readers: Readers, /, **arrays: str) -> Disclosure:
    return Disclosure(tuple(phases.split()), protection, readers, arrays)


HANDSHAKE = listed("handshake", Protection.NONE, "all", nonces="Random bytes that make the run id")

COMMON = (
    listed(
        "outline slots",
        Protection.NONE,
        "all",
        public_key="The ISO's fresh public key",
        tie_counts="How many tie lines it has to each other ISO",
        boundary_counts="How many buses are at its own and at the far ends of its tie lines",
        has_reference="Whether it holds the reference bus",
        has_farms="Which wind farms it holds",
        far_slots="Which unnamed boundary buses its tie lines reach",
    ),
    listed(
        "ties",
        Protection.SEALED,
        "tie partner",
        sealed_ties="Each of its tie lines' data, for the ISO at that line's other end",
    ),
    listed(
        "ready twins",
        Protection.SUM,
        "all",
        conflicts="The periods in which some unit cannot follow its availability",
        slow_ramps="Whether some unit needs more than 12, 24, 48 or 96 periods to cross its range",
        twin_count="How many DC lines join two regions",
        twin_places="The places in a table at which the two ends of each such line meet",
        twin_checks="Whether those ends match",
    ),
)
