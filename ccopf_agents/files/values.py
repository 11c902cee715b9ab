"""The kinds of value that keys take, in a study and in the files that share its keys."""

from collections.abc import Callable
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field


def _not_a_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, but is {str(value).lower()}.")
    return value


def by_shape(wanted: str) -> Discriminator:
    """Picks a union's branch by the value's shape, so that an error speaks of one branch only."""

    def shape(value: object) -> str | None:
        shapes = {str: "<text>", list: "<list>", dict: "<mapping>", int: "<count>"}
        return next((tag for kind, tag in shapes.items() if isinstance(value, kind)), None)

    return Discriminator(
        shape, custom_error_type="shape", custom_error_message=f"should be {wanted}"
    )


def _empty_means(default: Callable[[], object]) -> BeforeValidator:
    return BeforeValidator(lambda value: default() if value in (None, "none") else value)


NUMERIC = BeforeValidator(_not_a_flag)
MAY_BE_NONE = _empty_means(lambda: None)
MAY_BE_EMPTY = _empty_means(dict)

LARGEST = 1e12
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST), NUMERIC]
NotNegative = Annotated[float, Field(ge=0, le=LARGEST), NUMERIC]
Positive = Annotated[float, Field(gt=0, le=LARGEST), NUMERIC]
Element = Annotated[int, Field(ge=0, le=2**53), NUMERIC]
"""The number of a bus or a branch."""
File = Annotated[str, Field(min_length=1)]


class Section(BaseModel):
    """Unknown keys, NaN and infinity are errors."""

    # Validators are built on first use, once for the whole file instead of once per section.
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)
