"""What every table of results has in common. The tables themselves are in `result_tables`."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ccopf_agents.errors import InputError
from ccopf_agents.model.arrays import Texts
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import RegionResult

if TYPE_CHECKING:
    import pandas

Columns = Mapping[str, NDArray[Any]]
"""By their names in a table's file."""


@dataclass(frozen=True, eq=False, repr=False)
class ResultColumns:
    """Every field is an array with one entry for each row."""

    iso: Texts
    _words: Columns = field(default_factory=dict, kw_only=True)
    """The dates and names that the study has for the rows. No file holds these columns."""

    def __len__(self) -> int:
        return len(self.iso)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self):,} rows of {', '.join(self._columns())}>"

    def where(self, **values: object) -> Self:
        """The rows with all these values, as in `where(iso="north", period=3)`."""
        columns, chosen = self._columns() | dict(self._words), np.ones(len(self), dtype=bool)
        for name, value in values.items():
            if name not in columns:
                raise InputError(f"There is no column {name!r}. Use one of: {', '.join(columns)}.")
            if not (np.isscalar(value) or isinstance(value, datetime)):
                raise InputError(f"`where` takes one value for {name!r}, not {value!r}.")
            is_text = columns[name].dtype.kind == "U"
            if len(self) and isinstance(value, str) != is_text:
                holds = "text" if is_text else "no text"
                raise InputError(f"The column {name!r} holds {holds}, so no row has {value!r}.")
            chosen &= columns[name] == value
        kept, words = (
            {name: column[chosen] for name, column in part.items()}
            for part in (self._columns(), self._words)
        )
        return type(self)(**kept, _words=words)

    def to_frame(self) -> pandas.DataFrame:
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame() needs pandas: pip install pandas") from None
        return pandas.DataFrame(self._columns() | dict(self._words))

    def _columns(self) -> dict[str, NDArray[Any]]:
        return {name: c for name, c in vars(self).items() if isinstance(c, np.ndarray)}

    @classmethod
    def _joined(cls, by_iso: Mapping[str, Columns], names: Iterable[str] | None = None) -> Self:
        """`names` are the columns of a table without rows. By default they are its fields."""
        parts = [
            {"iso": np.full(len(next(iter(columns.values()))), iso), **columns}
            for iso, columns in by_iso.items()
        ]
        names = names or [f.name for f in fields(cls) if f.default is not None and not f.kw_only]
        columns: dict[str, NDArray[Any]] = {
            name: np.concatenate([part[name] for part in parts] or [np.zeros(0)])
            for name in (parts[0] if parts else names)
        }
        return cls(**columns, _words={})

    def _with_words(self, words: Columns) -> Self:
        return type(self)(**self._columns(), _words=words)


class ResultTable(ABC):
    """One region's table, with a row for each period and element.

    Its file, its reader, its digest and its split among regions all follow from this.
    """

    file: str
    """Without `.csv`."""
    api: ClassVar[type[ResultColumns]]
    """Its fields after `iso` are the file's columns. Those with a default exist only under `ac`."""
    derived: ClassVar[tuple[str, ...]] = ()
    """Columns that follow from the others or from the region, and so are never read back."""
    may_be_empty: tuple[str, ...] = ()
    is_schedule: ClassVar[bool] = False
    """Whether it says what a unit or a device does. summary.json then has its digest."""

    def __init__(self, region: Region) -> None:
        self.region = region

    def applies(self, federation: Federation) -> bool:
        """Whether the region has this table at all."""
        return True

    @abstractmethod
    def labels(self) -> Columns:
        """Per element: its number or name, and then its buses."""

    @abstractmethod
    def columns(self, result: RegionResult) -> Columns:
        """The others in order, per element or element × period. Empty if `result` lacks them."""

    def result_fields(self, stored: Columns) -> dict[str, Any]:
        """The fields of `RegionResult` that the stored columns give."""
        return {}

    def stored_columns(self, federation: Federation) -> list[str]:
        skipped, is_ac = {*self.labels(), *self.derived}, federation.power_flow == "ac"
        names = [f.name for f in fields(self.api) if is_ac or f.default is not None]
        return [name for name in names[names.index("period") + 1 :] if name not in skipped]

    def element_keys(self) -> list[tuple[Any, ...]]:
        """What tells each element in any region that has it, and in the merged grid."""
        return counted_rows(*self.labels().values())


def counted_rows(*columns: NDArray[Any]) -> list[tuple[Any, ...]]:
    """Each row's values, and how often they came before."""
    seen: Counter[tuple[Any, ...]] = Counter()
    rows = []
    for row in zip(*(column.tolist() for column in columns), strict=True):
        rows.append((*row, seen[row]))
        seen[row] += 1
    return rows
