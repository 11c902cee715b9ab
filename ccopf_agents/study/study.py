"""A study once it is read, checked and split."""

from collections.abc import Iterable
from dataclasses import dataclass

from ccopf_agents.files.yaml_file import printable
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region


def labelled(readings: Iterable[str], notes: Iterable[str], warnings: Iterable[str]) -> list[str]:
    """What a command says about its input files, line by line."""
    kinds = {"Read": readings, "Note:": notes, "Warning:": warnings}
    return [
        printable(f"{label} {text}")
        for label, texts in kinds.items()
        for text in dict.fromkeys(texts)
    ]


@dataclass(frozen=True, eq=False)
class SplitStudy:
    """The public federation, and one private region for each member, in the members' order."""

    federation: Federation
    regions: tuple[Region, ...]
    notes: tuple[str, ...] = ()
    """What a user should know about how the files were read."""
    readings: tuple[str, ...] = ()
    """How each series file was read, in one line."""
    warnings: tuple[str, ...] = ()
    """On series that are far out of scale with the case."""
    protocol_named: bool = False
    """Whether the file or an override chose the protocol, so that it is not a mere default."""
