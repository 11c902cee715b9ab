"""How a study names a series, and declares what its file means."""

import json
import shlex
from typing import Annotated, Literal, NamedTuple

from pydantic import AfterValidator, Discriminator, Field, Tag

from ccopf_agents.errors import InputError
from ccopf_agents.files.bounds import MAX_PERIODS
from ccopf_agents.files.validation import Name
from ccopf_agents.files.values import File, NotNegative, Section, by_shape
from ccopf_agents.study.series.zones import Zone, zone_named

DateOrder = Literal["day-first", "month-first"]


def _known_zone(name: str) -> str:
    zone_named(name)
    return name


_Columns = Annotated[
    Annotated[Name, Tag("<text>")] | Annotated[list[Name], Field(min_length=1), Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list) else "<text>"),
]


class SeriesFile(Section):
    """A CSV or xlsx file, and what the file does not say itself."""

    file: File = Field(description="The file's path.")
    column: _Columns | None = Field(
        default=None, description="The column to read, or a list of columns to add up."
    )
    unit: Literal["kW", "MW", "GW", "kWh", "MWh", "GWh", "%", "pu"] | None = Field(
        default=None, description="The unit of the values."
    )
    time_column: Name | None = Field(default=None, description="The column that places the rows.")
    stamps: Literal["start", "end"] | None = Field(
        default=None, description="Whether a row's time is the start or the end of its period."
    )
    time_zone: Annotated[Name, AfterValidator(_known_zone)] | None = Field(
        default=None,
        description="The zone of timestamps that carry none.",
        examples=["Europe/Berlin", "UTC"],
    )

    @property
    def columns(self) -> list[str]:
        return [self.column] if isinstance(self.column, str) else self.column or []

    @property
    def zone(self) -> Zone | None:
        return zone_named(self.time_zone) if self.time_zone else None


class Doubt(NamedTuple):
    """Two readings of a file, and the key that decides between them."""

    problem: str
    key: str
    example: str


class Use(NamedTuple):
    """A file, and the study's key under which it stands. fit-wind has options and no key."""

    source: SeriesFile
    key: str = ""

    def line_with(self, key: str, value: str) -> str:
        """What to write, to declare this too."""
        if not self.key:
            return f"--{key.replace('_', '-')} {shlex.quote(value)}"
        keys = self.source.model_dump(exclude_none=True) | {key: value}
        pairs = [f"{name}: {json.dumps(keys[name], ensure_ascii=False)}" for name in keys]
        return f"{self.key}: {{{', '.join(pairs)}}}"

    def asks(self, doubt: Doubt) -> InputError:
        line = self.line_with(doubt.key, doubt.example)
        return InputError(f"{doubt.problem} Say which, like this: {line}")


_List = Annotated[list[NotNegative], Field(min_length=1, max_length=MAX_PERIODS), Tag("<list>")]
_Path = Annotated[File, Tag("<text>")]
_Described = Annotated[SeriesFile, Tag("<mapping>")]
_FILE_FORMS = "a CSV or xlsx file, or {file: PATH, column: NAME}"

SeriesSource = Annotated[_Path | _Described, by_shape(_FILE_FORMS)]
Profile = Annotated[
    _List | _Path | _Described, by_shape(f"a list with one number per period, {_FILE_FORMS}")
]
