"""A run's results as typed columns. They are those of its files, with the ISO in front."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from ccopf_agents.errors import InputError
from ccopf_agents.model.arrays import Floats, Ints

if TYPE_CHECKING:
    import pandas

Texts = NDArray[np.str_]


@dataclass(frozen=True, eq=False, repr=False)
class ResultColumns:
    """Every field is an array with one entry for each row."""

    iso: Texts

    def __len__(self) -> int:
        return len(self.iso)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self):,} rows of {', '.join(self._columns())}>"

    def where(self, **values: object) -> Self:
        """The rows with all these values, as in `where(iso="north", period=3)`."""
        columns, chosen = self._columns(), np.ones(len(self), dtype=bool)
        for name, value in values.items():
            if name not in columns:
                raise InputError(f"There is no column {name!r}. Use one of: {', '.join(columns)}.")
            if not np.isscalar(value):
                raise InputError(f"`where` takes one value for {name!r}, not {value!r}.")
            is_text = columns[name].dtype.kind == "U"
            if len(self) and isinstance(value, str) != is_text:
                holds = "text" if is_text else "no text"
                raise InputError(f"The column {name!r} holds {holds}, so no row has {value!r}.")
            chosen &= columns[name] == value
        return type(self)(**{name: column[chosen] for name, column in columns.items()})

    def to_frame(self) -> "pandas.DataFrame":
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame() needs pandas: pip install pandas") from None
        return pandas.DataFrame(self._columns())

    def _columns(self) -> dict[str, NDArray[Any]]:
        return {name: column for name, column in vars(self).items() if column is not None}

    @classmethod
    def _joined(
        cls, by_iso: Mapping[str, Mapping[str, NDArray[Any]]], names: Iterable[str] | None = None
    ) -> Self:
        """`names` are the columns of a table without rows. By default they are its fields."""
        parts = [
            {"iso": np.full(len(next(iter(columns.values()))), iso), **columns}
            for iso, columns in by_iso.items()
        ]
        names = names or [field.name for field in fields(cls) if field.default is not None]
        columns: dict[str, NDArray[Any]] = {
            name: np.concatenate([part[name] for part in parts] or [np.zeros(0)])
            for name in (parts[0] if parts else names)
        }
        return cls(**columns)


@dataclass(frozen=True, eq=False, repr=False)
class Dispatch(ResultColumns):
    """Each generator's output in each period."""

    period: Ints
    generator: Ints
    bus: Ints
    p_mw: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Prices(ResultColumns):
    """Each bus's price in each period, in $/MWh: `price = energy + congestion + loss`."""

    period: Ints
    bus: Ints
    price: Floats
    energy: Floats
    congestion: Floats
    loss: Floats | None = None
    """Only under `ac`."""


@dataclass(frozen=True, eq=False, repr=False)
class Flows(ResultColumns):
    """Each branch in each period. A tie line has a row for each of its two ISOs."""

    period: Ints
    branch: Ints
    from_bus: Ints
    to_bus: Ints
    flow_mw: Floats
    low_mw: Floats
    high_mw: Floats
    rating_mw: Floats
    margin_mw: Floats
    shadow_price: Floats
    arriving_mw: Floats | None = None
    """Only under `ac`: what arrives at the to-bus."""


@dataclass(frozen=True, eq=False, repr=False)
class Ties(ResultColumns):
    """What each ISO exports over each of its tie lines in each period."""

    period: Ints
    branch: Ints
    bus: Ints
    far_bus: Ints
    far_iso: Texts
    export_mw: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Voltages(ResultColumns):
    """Each bus's voltage in each period. Empty under `dc`."""

    period: Ints
    bus: Ints
    voltage_pu: Floats
    low_pu: Floats
    high_pu: Floats
    v_min_pu: Floats
    v_max_pu: Floats
    margin_pu: Floats
    shadow_price: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Reserves(ResultColumns):
    """Each generator's share of the wind error in each period, and the room it keeps for that."""

    period: Ints
    generator: Ints
    share: Floats
    up_mw: Floats
    down_mw: Floats


class DeviceTable(ResultColumns):
    """Each device of one kind in each period. Its columns are those of that kind's file."""

    def __init__(self, **columns: NDArray[Any]) -> None:
        vars(self).update(columns)

    if TYPE_CHECKING:

        def __getattr__(self, column: str) -> NDArray[Any]: ...


@dataclass(frozen=True, eq=False, repr=False)
class Settlement(ResultColumns):
    """What each ISO exports to each other in each period, and pays it in $."""

    period: Ints
    far_iso: Texts
    export_mw: Floats
    payment: Floats
    """Negative where it is paid."""


@dataclass(frozen=True, eq=False, repr=False)
class Messages(ResultColumns):
    """Each ISO's log, in order. A message has a row at its sender and one at its receiver."""

    time: Floats
    direction: Texts
    peer: Texts
    step: Texts
    phase: Texts
    round: Ints
    bytes: Ints
    arrays: NDArray[np.object_]
    """For each message, a dictionary from the name of each of its arrays to that array's shape."""
    digest: Texts
