"""What every family of limits has in common. The families themselves are in `limit_families`."""

from abc import abstractmethod
from dataclasses import fields
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from ccopf_agents.model.arrays import Bools, Floats, Ints
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import LimitedValues, RegionResult
from ccopf_agents.model.result_table import Columns, ResultTable, counted_rows

if TYPE_CHECKING:  # The launcher reads this module, and must not wait for scipy.
    from scipy import sparse

    from ccopf_agents.model.network import Network


class AcForm(NamedTuple):
    """Values under AC, as `matrix @ quantities + offset`. The first are those of the result.

    The quantities are the MW that leave each branch's from-bus, the MW that arrive at its to-bus,
    and then the states.
    """

    matrix: sparse.csr_array
    offset: Floats
    lower: Ints
    """For each element, the value that its floor holds."""
    upper: Ints


class LimitFamily(ResultTable):
    """A region's values of one kind, one for each element, between `floor` and `ceiling`."""

    key: ClassVar[str]
    """Its name under `limits` in a study, and in `RegionResult.limits`."""
    unit: ClassVar[str]
    mw_per_unit: ClassVar[float] = 1.0
    """Brings a row to about the size of a flow's, so that one tolerance suits all."""
    value_columns: ClassVar[tuple[str, ...]]
    """The column of each field of `LimitedValues`. The last two are empty without a limit."""
    widest: ClassVar[float] = np.inf
    """Stands in for the missing bound of an element that has only one."""

    number: Ints
    buses: Ints
    """End × element. The ISO that has the first end enforces the element's limit."""
    floor: Floats
    ceiling: Floats
    limited: Bools

    def __init__(self, region: Region) -> None:
        super().__init__(region)
        self.may_be_empty = self.value_columns[-2:]

    @property
    def small_change(self) -> float:
        """What counts as much as 1 MW of a flow."""
        return 1 / self.mw_per_unit

    @property
    def is_enforced(self) -> Bools:
        """By this region."""
        return self.limited & np.isin(self.buses[0], self.region.buses.number)

    @abstractmethod
    def rows(self, network: Network) -> tuple[sparse.csr_array, Floats]:
        """The values under a linear network model, as `matrix @ states + offset`."""

    def ac_form(self, network: Network) -> AcForm:
        """By default, the values follow from the AC states as they do from the linear ones."""
        from scipy import sparse

        (matrix, offset), each = self.rows(network), np.arange(len(self.number))
        by_flows = sparse.csr_array((len(each), 2 * len(self.region.branches)))
        return AcForm(sparse.hstack([by_flows, matrix], format="csr"), offset, each, each)

    @abstractmethod
    def name(self, row: int) -> str:
        """An element's limit, within a sentence."""

    @abstractmethod
    def title(self, row: int) -> tuple[str, str]:
        """The same in a list, and what follows it there."""

    def bounds(self) -> list[Floats]:
        """The `derived` columns."""
        return [self.floor, self.ceiling]

    def columns(self, result: RegionResult) -> Columns:
        if self.key not in result.limits:
            return {}
        found = dict(zip(self.value_columns, vars(result.limits[self.key]).values(), strict=True))
        found |= zip(self.derived, self.bounds(), strict=True)
        return {f.name: found[f.name] for f in fields(self.api) if f.name in found}

    def result_fields(self, stored: Columns) -> dict[str, Any]:
        value, low, high, margin, price = (stored[name] for name in self.value_columns)
        own_price = np.where(self.is_enforced[:, None], price, np.nan)
        return {"limits": {self.key: LimitedValues(value, low, high, margin, own_price)}}


class BranchLimits(LimitFamily):
    """A value for every branch of the region, tie lines included."""

    def __init__(self, region: Region) -> None:
        super().__init__(region)
        branches = region.branches
        self.number, self.buses = branches.number, np.array([branches.from_bus, branches.to_bus])

    def labels(self) -> Columns:
        return {"branch": self.number, "from_bus": self.buses[0], "to_bus": self.buses[1]}

    def element_keys(self) -> list[tuple[Any, ...]]:
        """The two ends of a tie may number it differently, and list parallel ones in any order."""
        lines = self.region.branches
        limits = lines.angle_min_deg, lines.angle_max_deg, lines.rating_mw
        order = np.lexsort([*limits, lines.shift_deg, lines.tap, lines.r_pu, lines.x_pu])
        keys = counted_rows(*self.buses[:, order])
        return [keys[rank] for rank in np.argsort(order).tolist()]

    def title(self, row: int) -> tuple[str, str]:
        ends, far_buses = self.buses[:, row].tolist(), self.region.far_buses
        ties = "".join(f", tie with {far_buses[bus]}" for bus in ends if bus in far_buses)
        return f"Branch {self.number[row]}", f"{self.ends(row)}{ties}"

    def ends(self, row: int) -> str:
        return self.region.buses.between(*self.buses[:, row].tolist())
