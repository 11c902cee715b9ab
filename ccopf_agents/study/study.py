"""A study once it is read, checked and split."""

from dataclasses import dataclass

from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region


@dataclass(frozen=True, eq=False)
class SplitStudy:
    """The public federation, and one private region for each member, in the members' order."""

    federation: Federation
    regions: tuple[Region, ...]
    notes: tuple[str, ...] = ()
    """What a user should know about how the files were read."""
    protocol_named: bool = False
    """Whether the file or an override chose the protocol, so that it is not a mere default."""
