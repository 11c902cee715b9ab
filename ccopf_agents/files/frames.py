"""A pandas data frame in place of a file: its cells, as the text that the file would hold."""

from dataclasses import dataclass
from typing import Any

from ccopf_agents.errors import InputError
from ccopf_agents.files.bounds import check_table_size


@dataclass(frozen=True, eq=False)
class Frame:
    name: str
    """It stands where a message would give a file's path."""
    data: Any
    """A data frame, or a series for a single column."""

    def __str__(self) -> str:
        return self.name

    def cells(self) -> tuple[list[tuple[str, ...]], list[list[str]]]:
        """Each column's labels, and the rows. An index counts unless it only numbers the rows."""
        frame = self.data.to_frame() if self.data.ndim == 1 else self.data
        if frame.empty:
            raise InputError(f"{self} has no rows, or no columns.")
        check_table_size(self.name, len(frame), frame.size)
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        kept = [level for level in levels if level.name or level.dtype.kind not in "iuf"]
        columns = [(level.name or "index", level) for level in kept]
        columns += frame.items()
        rows = zip(*(_texts(values) for _, values in columns), strict=True)
        return [_labels(title) for title, _ in columns], list(map(list, rows))


def is_pandas(value: object, name: str) -> bool:
    """By the names of its classes, since pandas need not be installed."""
    return any(
        kind.__name__ == name and kind.__module__.partition(".")[0] == "pandas"
        for kind in type(value).__mro__
    )


def _labels(title: object) -> tuple[str, ...]:
    parts = title if isinstance(title, tuple) else (title,)
    return tuple(filter(None, (str(part).strip() for part in parts)))


def _texts(values: Any) -> list[str]:
    """A float's text reads back exactly."""
    pairs = zip(values.tolist(), values.isna().tolist(), strict=True)
    return ["" if is_missing else str(value).strip() for value, is_missing in pairs]
