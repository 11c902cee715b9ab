"""What a case holds and the model leaves out or simplifies. Each format has one table of these."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple


class Matters(Enum):
    """The studies in which an omission can change a cost or a flow, in the manual's words."""

    ALWAYS = "always"
    WITH_VOLTAGES = "`dlpf`, `ac`"
    WITH_LOSSES = "`ac`"
    WITH_FREE_DC_LINES = "`dc_lines: optimised`"
    WITH_SCALED_LOAD = "a load profile"


class Note(NamedTuple):
    matters: Matters
    text: str


@dataclass(frozen=True)
class Omission[File]:
    data: str
    """The title of its row in docs/cases.md."""
    matters: Matters
    find: Callable[[File], str]
    """Names the elements in service that have such data. An empty text if none has."""
    note: str
    """With a gap for those names."""


def notes_on[File](file: File, omissions: Iterable[Omission[File]]) -> list[Note]:
    return [
        Note(omission.matters, omission.note.format(names))
        for omission in omissions
        if (names := omission.find(file))
    ]


NO_MVAR_LIMIT = 9999
"""What cases write for a limit that is none."""
MVAR_LIMITS_NOTE = (
    "the model does not use the Mvar limits of {}: a unit holds its voltage with any Mvar."
)
