"""An ISO's limits on its network, and which of them bind."""

from collections.abc import Container, Iterable

import numpy as np

from ccopf_agents.accounts.account import Account
from ccopf_agents.model.arrays import Bools, Floats
from ccopf_agents.model.limit_families import families_of
from ccopf_agents.model.limit_family import LimitFamily

_BINDS_WITHIN_MW = 1e-3


class Limit:
    def __init__(self, iso: Account, family: LimitFamily, row: int) -> None:
        self.iso, self.family, self.row = iso, family, row
        self.values = iso.result.limits[family.key]
        self.name, self.place = family.title(row)
        self.buses: tuple[int, ...] = tuple(family.buses[:, row].tolist())
        self.floor, self.ceiling = float(family.floor[row]), float(family.ceiling[row])

    @property
    def margin(self) -> float:
        return float(self.values.margin[self.row].min())

    @property
    def binding_periods(self) -> list[int]:
        binds = _binds(self.values.margin[self.row], self.family)
        return [int(period) + 1 for period in np.flatnonzero(binds)]

    @property
    def shadow_price(self) -> Floats:
        return np.asarray(self.values.shadow_price[self.row])

    @property
    def is_priced_here(self) -> bool:
        """Not for a tie line whose limit the other end enforces."""
        return not np.isnan(self.shadow_price).any()

    @property
    def saving(self) -> float:
        """$ over all periods for the family's `small_change` of room."""
        return self.iso.over_time(np.nan_to_num(self.shadow_price)) * self.family.small_change


def limits_of(iso: Account, present: Container[str], *, only_binding: bool = False) -> list[Limit]:
    """A tie line is left to the ISO of its from-bus, if that one is `present`."""
    limits = []
    for key, family in families_of(iso.region, iso.federation).items():
        margin = iso.result.limits[key].margin
        is_wanted = np.isfinite(margin).all(axis=1)
        if only_binding:
            is_wanted &= _binds(margin, family).any(axis=1)
        for row in np.flatnonzero(is_wanted).tolist():
            if iso.region.far_buses.get(family.buses[0, row]) not in present:
                limits.append(Limit(iso, family, row))
    return limits


def binding(limits: Iterable[Limit]) -> list[Limit]:
    """The costliest first."""
    return sorted((lim for lim in limits if lim.binding_periods), key=lambda lim: -lim.saving)


def _binds(margin: Floats, family: LimitFamily) -> Bools:
    return margin <= _BINDS_WITHIN_MW * family.small_change
