"""How a study names a series."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, Tag

from ccopf_agents.files.bounds import MAX_PERIODS
from ccopf_agents.files.validation import Name
from ccopf_agents.files.values import File, NotNegative, Section, by_shape
from ccopf_agents.study.series.zones import zone_named

DateOrder = Literal["day-first", "month-first"]


def _known_zone(name: str) -> str:
    zone_named(name)
    return name


class SeriesFile(Section):
    """A CSV or xlsx file, and what the file does not say itself."""

    file: File = Field(description="The file's path.")
    column: Name | None = Field(
        default=None, description="The column to read, as the header spells it."
    )
    time_zone: Annotated[Name, AfterValidator(_known_zone)] | None = Field(
        default=None,
        description="The zone of timestamps that carry none.",
        examples=["Europe/Berlin", "UTC"],
    )


_Path = Annotated[File, Tag("<text>")]
_Described = Annotated[SeriesFile, Tag("<mapping>")]

SeriesSource = Annotated[
    _Path | _Described, by_shape("a CSV or xlsx file, or {file: PATH, column: NAME}")
]
Profile = Annotated[
    Annotated[list[NotNegative], Field(min_length=1, max_length=MAX_PERIODS), Tag("<list>")]
    | _Path
    | _Described,
    by_shape(
        "a list with one number per period, a CSV or xlsx file, or {file: PATH, column: NAME}"
    ),
]
