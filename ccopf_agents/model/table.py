"""Tables of elements, one array per column. A column is declared once, for code and for files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

REQUIRED: Any = object()
"""The default of a column that has none."""


@dataclass(frozen=True)
class Column:
    kind: type
    """int, float, bool, str or object."""
    meaning: str
    default: Any
    absent: float | None
    """What null stands for in a file. None if the column always needs a value."""
    per_period: bool
    """Whether it is element × period. A single column then stands for every period."""
    bounds: Mapping[str, float]
    """By pydantic's names: ge, gt, le, max_length."""
    words: Mapping[str, float]
    """What a file may say in place of a number. Each is held as a value outside the bounds."""
    since: int
    """The version of the region file that a value other than the default needs."""


def column(
    kind: type,
    meaning: str,
    *,
    default: Any = None,
    absent: float | None = None,
    per_period: bool = False,
    words: Mapping[str, float] | None = None,
    since: int = 1,
    **bounds: float,
) -> Any:
    """Declares a field of a `Table`. A column that may be absent is so by default."""
    if default is None:
        default = REQUIRED if absent is None else absent
    declared = Column(kind, meaning, default, absent, per_period, bounds, words or {}, since)
    return field(default=None, metadata={"column": declared})


class Fault(NamedTuple):
    """Values of one row that do not go together."""

    row: int
    column: str
    message: str


@dataclass(frozen=True, eq=False)
class Table:
    """Every field is an array whose first axis is the element. The first field names it."""

    def __post_init__(self) -> None:
        for name, declared in self.columns().items():
            if getattr(self, name) is None:
                if declared.default is REQUIRED:
                    raise TypeError(f"{type(self).__name__} needs the column {name}.")
                shape = (len(self), 1) if declared.per_period else len(self)
                object.__setattr__(self, name, np.full(shape, declared.default))

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    @classmethod
    def columns(cls) -> dict[str, Column]:
        return {f.name: f.metadata["column"] for f in fields(cls)}

    def faults(self) -> Iterator[Fault]:
        """What is wrong beyond the bounds of single columns."""
        return iter(())

    def take(self, rows: NDArray[Any]) -> Self:
        """A copy of the rows picked by a mask or by positions."""
        return type(self)(**{name: getattr(self, name)[rows] for name in self.columns()})

    @classmethod
    def join(cls, tables: Sequence[Self]) -> Self:
        """The rows of all `tables`, in order."""
        return cls(**{name: _stacked([getattr(t, name) for t in tables]) for name in cls.columns()})


def _stacked(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    periods = max(part.shape[1:] for part in parts)
    return np.concatenate([np.broadcast_to(part, (len(part), *periods)) for part in parts])
