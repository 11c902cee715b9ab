"""The values of a region's network, and the chance constraints on those that it limits."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from ccopf_agents.errors import Shortfall
from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.limit_families import families_of
from ccopf_agents.model.limit_family import LimitFamily
from ccopf_agents.model.margins import Margins
from ccopf_agents.model.network import Network
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import LimitedValues


class Limits:
    """The limits that a region enforces, as `lower ≤ rows @ states ≤ upper` in each period.

    This is the paper's conversion of single chance constraints: each side is tightened by the
    quantile of the wind error's effect. `error_states` are the local states under the columns of
    `Formulation.error_rhs`. Each row and its bounds are multiplied by a factor that `disguise`
    draws, if given, so that a published row does not tell the line's susceptance.
    """

    def __init__(
        self,
        region: Region,
        federation: Federation,
        network: Network,
        error_states: Floats,
        disguise: np.random.Generator | None = None,
    ) -> None:
        self._federation = federation
        self.families = families_of(region, federation)
        parts = list(self.families.values())
        sizes = [len(family.number) for family in parts]
        self._starts = np.cumsum([0, *sizes])
        matrices, offsets = zip(*(family.rows(network) for family in parts), strict=True)
        self._matrix, self._offset = sparse.vstack(matrices, format="csr"), np.concatenate(offsets)
        self._limited = np.concatenate([family.limited for family in parts])
        self.range: Floats = np.hstack(
            [np.clip([f.floor, f.ceiling], -f.widest, f.widest) for f in parts]
        )
        """The lowest and the highest allowed value of every element."""
        self.enforced: Ints = np.flatnonzero(np.concatenate([f.is_enforced for f in parts]))
        self.scale: Floats = np.repeat([f.mw_per_unit for f in parts], sizes)[self.enforced]
        if disguise is not None:
            self.scale *= 2 ** disguise.uniform(-1, 1, len(self))

        self.rows: sparse.csr_array = sparse.diags_array(self.scale) @ self._matrix[self.enforced]
        self.floor: Floats = self.scale * (self.range[0] - self._offset)[self.enforced]
        self.ceiling: Floats = self.scale * (self.range[1] - self._offset)[self.enforced]
        """The bounds before they are tightened."""
        self._by_farm, by_period = np.split(error_states, [len(federation.wind.names)], axis=1)
        self.answer_states: Floats | None = by_period if by_period.size else None
        """Per MW that the units give in their proportional shares, where these vary in time."""

    def __len__(self) -> int:
        return len(self.enforced)

    @property
    def lower(self) -> Floats:
        return self.floor[:, None] - self.scale[:, None] * self._band[0][self.enforced]

    @property
    def upper(self) -> Floats:
        return self.ceiling[:, None] - self.scale[:, None] * self._band[1][self.enforced]

    def margins(self) -> Margins:
        """Of the lower sides and then the upper, for any shares of the units."""
        return self._margins(sparse.vstack([-self.rows, self.rows], format="csr"))

    def sides(self, states: Floats) -> Floats:
        """The lower sides and then the upper, each signed to stay below its bound."""
        values = self.rows @ states
        return np.vstack([-values, values])

    def locate(self, row: int) -> tuple[str, int]:
        """The key of a row's family, and the number of its element, such as a branch or a bus."""
        family, element = self._element(row)
        return family.key, int(family.number[element])

    def shortfall(
        self, row: int, period_index: int, excess: float, owner_of: Callable[[int], str]
    ) -> Shortfall:
        """Names a row that lies `excess` outside its bounds. `owner_of` gives a bus's ISO."""
        family, element = self._element(row)
        name, amount = family.name(element), excess / self.scale[row]
        owner = owner_of(int(family.buses[0, element]))
        return Shortfall(name, period_index + 1, float(amount), family.unit, owner)

    def describe(
        self, states: Floats, multipliers: Floats, answer_states: Floats | None = None
    ) -> dict[str, LimitedValues]:
        """Each family's values. `multipliers` is row × period, for both sides together.

        `answer_states` are for shares other than the proportional ones.
        """
        value = self._matrix @ states + self._offset[:, None]
        band = self._band if answer_states is None else self._band_under(answer_states)
        return self.described(value, value + band[0], value + band[1], multipliers)

    def described(
        self, value: Floats, low: Floats, high: Floats, multipliers: Floats
    ) -> dict[str, LimitedValues]:
        """From every element's value and band."""
        margin = np.minimum(low - self.range[0, :, None], self.range[1, :, None] - high)
        margin[~self._limited] = np.nan
        shadow_price = np.full_like(value, np.nan)
        shadow_price[self.enforced] = np.abs(multipliers) * self.scale[:, None]
        columns = value, low, high, margin, shadow_price
        return {
            key: LimitedValues(*(column[start:end] for column in columns))
            for key, start, end in zip(self.families, self._starts, self._starts[1:], strict=False)
        }

    def _element(self, row: int) -> tuple[LimitFamily, int]:
        position = int(np.searchsorted(self._starts, self.enforced[row], side="right")) - 1
        family = list(self.families.values())[position]
        return family, int(self.enforced[row] - self._starts[position])

    @cached_property
    def _band(self) -> tuple[Floats, Floats]:
        return self._band_under(self.answer_states)

    def _band_under(self, answer_states: Floats | None) -> tuple[Floats, Floats]:
        answers = None if answer_states is None else self._matrix @ answer_states
        return self._margins(self._matrix).band(answers)

    def _margins(self, rows: sparse.csr_array) -> Margins:
        return Margins(rows @ self._by_farm, self._federation.wind, self._federation.risk_state)
