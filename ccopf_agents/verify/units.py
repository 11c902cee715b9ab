"""The generators' limits, costs and shares of the wind error, from the model's definition."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.costs import QuadraticCost
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Generators
from ccopf_agents.model.result import RegionResult, Reserves
from ccopf_agents.verify.commitment import Switching
from ccopf_agents.verify.group import Constraints, Name


class Units:
    """All regions' generators. Arrays are generator × period."""

    def __init__(
        self,
        federation: Federation,
        generators: Generators,
        names: Sequence[Name],
        results: Sequence[RegionResult],
    ) -> None:
        self._federation, self._generators, self._names = federation, generators, names
        self.output_mw = np.vstack([result.dispatch_mw for result in results])
        available_mw = np.broadcast_to(generators.availability_mw, self.output_mw.shape)
        stated = [result.commitment for result in results if result.commitment is not None]
        is_on = np.vstack(stated) if stated else available_mw > 0
        self._switching = Switching(generators, is_on, federation.period_hours)
        self._is_on = self._switching.is_on
        upper_mw = np.minimum(generators.p_max_mw[:, None], available_mw)
        self.upper_mw = np.where(self._is_on, upper_mw, 0.0)
        self.lower_mw = np.where(self._is_on, np.minimum(generators.p_min_mw[:, None], upper_mw), 0)

        self._stated = _joined([result.reserves for result in results])
        self._range_mw = np.where(
            generators.participates[:, None], self.upper_mw - self.lower_mw, 0.0
        )
        self.shares: Floats = np.zeros_like(self.output_mw)
        if federation.optimises_shares:
            assert self._stated
            self.shares = self._stated.share
        elif federation.shares_wind_error:
            total_mw = self._range_mw.sum(axis=0)
            self.shares = self._range_mw / np.where(total_mw > 0, total_mw, 1.0)

    def cost_per_h(self) -> Floats:
        federation, generators = self._federation, self._generators
        curves = zip(generators.cost, self.output_mw, strict=True)
        cost = np.reshape([curve.at(p_mw) for curve, p_mw in curves], self.output_mw.shape)
        cost += federation.co2_price * generators.co2_t_per_mwh[:, None] * self.output_mw
        cost = np.where(self._is_on, cost, 0.0) + self._switching.cost() / federation.period_hours
        if federation.optimises_shares:
            squares = [c.quadratic if isinstance(c, QuadraticCost) else 0 for c in generators.cost]
            cost += np.outer(squares, federation.wind.total_variance) * self.shares**2
            cost += generators.reserve_cost[:, None] * sum(self._reserves_mw())
        return np.asarray(cost)

    def constraints(self) -> Iterator[Constraints]:
        federation, output_mw, is_on = self._federation, self.output_mw, self._is_on
        capacities = Constraints(
            "capacity", self._named("capacity"), output_mw, self.lower_mw, self.upper_mw
        )
        yield capacities
        change_mw = np.diff(output_mw, prepend=self._generators.initial_mw[:, None])
        change_mw = np.nan_to_num(change_mw) * (is_on & self._switching.was_on)
        ramp_mw = self._generators.ramp_mw[:, None]
        yield Constraints("ramp", self._named("ramp"), change_mw, -ramp_mw, ramp_mw)
        if federation.commitment != "none":
            is_given = federation.commitment == "given"
            yield from self._switching.constraints(output_mw, self._names, is_given=is_given)
        if federation.shares_wind_error:
            answering = replace(capacities, by_total=-self.shares, risk=federation.risk_balance)
            if federation.risk_surplus:
                yield replace(answering, upper=np.inf, risk=federation.risk_surplus)
                answering = replace(answering, lower=-np.inf)
            yield answering
            yield from self._share_rules()

    def _share_rules(self) -> Iterator[Constraints]:
        shares, stated, names = self.shares, self._stated, self._named("share")
        if self._federation.optimises_shares:
            most = np.where(self._range_mw > 0, 1.0, 0.0)
            yield Constraints("reserve", names, shares, 0.0, most, "p.u.")
            total = shares.sum(axis=0, keepdims=True)
            yield Constraints("reserve", [("sum of the shares", None)], total, 1.0, 1.0, "p.u.")
        if stated:
            up_mw, down_mw = self._reserves_mw()
            yield Constraints("reserve", names, stated.share, shares, shares, "p.u.")
            yield Constraints("reserve", self._named("upward reserve"), stated.up_mw, up_mw, up_mw)
            names = self._named("downward reserve")
            yield Constraints("reserve", names, stated.down_mw, down_mw, down_mw)

    def _reserves_mw(self) -> tuple[Floats, Floats]:
        """Upward and downward."""
        band_mw, risk = self._federation.wind.total_error_band_mw, self._federation.risk_balance
        low_mw, high_mw = band_mw(risk)[0], band_mw(self._federation.risk_surplus or risk)[1]
        return self.shares * (-low_mw).clip(min=0), self.shares * high_mw.clip(min=0)

    def _named(self, what: str) -> list[Name]:
        return [(f"{what} of {name}", iso) for name, iso in self._names]


def _joined(parts: Sequence[Reserves | None]) -> Reserves | None:
    """None for a run that wrote no reserves.csv."""
    tables = [(part.share, part.up_mw, part.down_mw) for part in parts if part]
    return Reserves(*np.concatenate(tables, axis=1)) if len(tables) == len(parts) else None
