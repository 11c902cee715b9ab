"""One region's part of the problem: what its devices inject, and what must balance."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ccopf_agents.devices.generators import block as generators
from ccopf_agents.errors import RESERVE, SUPPLY, SURPLUS, Shortfall
from ccopf_agents.model.arrays import Bools, Floats
from ccopf_agents.model.block import Block, Twin, at_buses
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.limits import Limits
from ccopf_agents.model.network import Network
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import Reserves, Schedule
from ccopf_agents.model.variables import Variables
from ccopf_agents.solvers.stack import Stack

Totals = Mapping[str, NDArray[Any]]
_GENERATORS = "generators"
SOFT_ROWS = "soft rows"
_NEARLY_CALLED = 0.5


@dataclass(frozen=True, eq=False)
class Balance:
    """A coupling row in every period: Σ over ISOs of `by_port @ output − own` ≤ or = `public`."""

    by_port: Floats
    own: Floats
    public: Floats
    is_equality: bool
    shortfall: Callable[[int, float], Shortfall]
    """From a period's index, and by how much the row is above its bound there."""


def own_range(region: Region, federation: Federation) -> Totals:
    """This region's addends to the totals that the shares of the wind error follow from."""
    by_unit = generators.range_mw(region.generators, federation.periods)
    return {"range_mw": by_unit.sum(axis=0), "range_varies": np.array(np.diff(by_unit).any())}


class Formulation:
    """All that follows from a region's own data and from `ranges`, the totals of `own_range`.

    The right-hand side of its network equations is `fixed_rhs`, plus what its ports inject, plus
    the wind error's effect. `error_rhs` has that effect per unit of each farm's error. Where the
    units' shares vary in time, their answer is left out of it and follows in a column per period.
    """

    def __init__(
        self, region: Region, federation: Federation, network: Network, ranges: Totals | None
    ) -> None:
        self.region, self.federation, self.network = region, federation, network
        buses, units, wind = region.buses, region.generators, federation.wind
        self.total_range_mw: Floats = ranges["range_mw"] if ranges else np.zeros(federation.periods)
        shares = generators.proportional_shares(units, federation, self.total_range_mw)
        self.blocks = {_GENERATORS: generators.generator_block(region, federation, shares)} | {
            key: device.block(region, federation) for key, device in sorted(region.devices.items())
        }
        self._admitted = {
            key: np.zeros(len(b.standby.price), dtype=bool)
            for key, b in self.blocks.items()
            if b.standby
        }
        self.has_standby = bool(self._admitted)
        self._stack_blocks()
        self.zones: Floats = np.ones((1, len(buses)))
        """Zone × bus. Each has a supply row, and the first takes up the wind error."""

        farm_mw = np.zeros((len(buses), len(wind.names)))
        for name, bus in region.farm_buses.items():
            farm = wind.names.index(name)
            farm_mw[buses.number == bus, farm] = wind.capacity_mw[farm]
        farm_rhs = network.active @ farm_mw + network.reactive @ (farm_mw * wind.mvar_per_mw)
        answer_rhs = network.active @ (at_buses(buses.number, units.bus) @ shares)
        if ranges and (ranges["range_varies"] > 0.5 or federation.optimises_shares):
            self.error_rhs: Floats = np.hstack([farm_rhs, answer_rhs])
        else:
            self.error_rhs = farm_rhs - np.outer(answer_rhs[:, 0], wind.capacity_mw)

        fixed_mw, fixed_mvar = -buses.load_mw, -buses.load_mvar
        for block in self.blocks.values():
            fixed = block.variables.fixed
            fixed_mw = fixed_mw + block.injects @ fixed + np.reshape(block.constant_mw, (-1, 1))
            fixed_mvar = fixed_mvar + block.injects @ (block.mvar_per_mw * fixed)
        self.demand_mw: Floats = buses.shunt_mw.sum() - fixed_mw.sum(axis=0)
        self._firm_wind_mw = firm_wind_mw(federation)
        self.fixed_rhs: Floats = (
            network.constant[:, None]
            + farm_rhs @ wind.forecast
            + network.active @ fixed_mw
            + network.reactive @ fixed_mvar
        )

    def limits(self, error_states: Floats, disguise: np.random.Generator | None = None) -> Limits:
        return Limits(self.region, self.federation, self.network, error_states, disguise)

    @property
    def twins(self) -> list[Twin]:
        """With each one's position among all blocks' elements."""
        first, twins = 0, list[Twin]()
        for block in self.blocks.values():
            twins += [twin._replace(element=first + twin.element) for twin in block.twins]
            first += len(block.variables.fixed)
        return twins

    def balances(self, twins: list[Twin | None]) -> list[Balance]:
        """Supply; each pair of twins, of which None is two other ISOs'; the sum of the shares."""
        federation, zero = self.federation, np.zeros(self.federation.periods)
        balances = self._supply()
        for twin in twins:
            element, sign = (twin.element, twin.sign) if twin else (0, 0)
            by_port = sign * (self.variables.ports == element).astype(float)
            own = -sign * self.variables.fixed[element] if twin else zero
            balances.append(Balance(by_port, own, zero, True, self._twin_shortfall(twin)))
        if federation.optimises_shares:
            is_share, whole_mw = self._is_share, federation.reserve_scale_mw
            balances.append(Balance(is_share, zero, whole_mw, True, _reserve_shortfall))
        if soft := self.blocks.get(SOFT_ROWS):
            each = np.eye(len(soft.variables.ports))
            for by_port in np.pad(-each, ((0, 0), (len(self.variables.ports) - len(each), 0))):
                balances.append(Balance(by_port, zero, zero, True, supply_shortfall))
        return balances

    def port_outputs(self, x: Floats) -> Floats:
        """Port × period, beyond what is fixed."""
        return np.asarray(self.variables.output @ x).reshape(-1, self.federation.periods)

    def injected_rhs(self, outputs: Floats) -> Floats:
        return np.asarray(self.mw_rhs @ outputs + self.mvar_rhs @ (self.mvar_per_mw * outputs))

    def admit(self, bus_prices: tuple[Floats, Floats] | None) -> bool:
        """Give variables to the standby elements that prices per MW and per Mvar call for.

        With no prices, all get them. Returns whether any did.
        """
        changed = False
        for key, block in self.blocks.items():
            if block.standby is None:
                continue
            called = np.isfinite(block.standby.price).any(axis=1)
            if bus_prices:
                by_mw, by_mvar = (block.injects.T @ price for price in bus_prices)
                value, waiting = by_mw + block.mvar_per_mw * by_mvar, ~self._admitted[key]
                is_due = (value > block.standby.price)[waiting].any()
                # Those that are near come too, since prices rise where relief is not yet allowed.
                called = is_due & (value > _NEARLY_CALLED * block.standby.price).any(axis=1)
            admitted: Bools = self._admitted[key] | called
            if (admitted != self._admitted[key]).any():
                self._admitted[key], changed = admitted, True
                self.blocks[key] = replace(block, variables=block.standby.variables(admitted))
        if changed:
            self._stack_blocks()
        return changed

    def add_soft_rows(self, variables: Variables) -> None:
        """Each port of `variables` takes up a last balance, whose other terms the caller gives."""
        nowhere = sparse.csr_array((len(self.region.buses), len(variables.fixed)))
        self.blocks[SOFT_ROWS] = Block(variables, nowhere, lambda *_: {})
        self._stack_blocks()

    def by_port(self, by_equation: Floats) -> Floats:
        """Row × port, from equation × any × period: one row for each of the last two."""
        by_row = by_equation.reshape(len(by_equation), -1).T
        mvar_per_mw = np.tile(self.mvar_per_mw.T, (by_equation.shape[1], 1))
        return np.asarray(by_row @ self.mw_rhs + (by_row @ self.mvar_rhs) * mvar_per_mw)

    def schedule(self, x: Floats) -> Schedule:
        spans = zip(self.blocks.items(), self.variables.spans, strict=True)
        results = {key: block.results(block.variables, x[span]) for (key, block), span in spans}
        units = dict(results.pop(_GENERATORS))
        dispatch_mw = units.pop("p_mw")
        reserves = Reserves(**units) if self.federation.shares_wind_error else None
        return Schedule(
            dispatch_mw, reserves, {key: results[key] for key in sorted(self.region.devices)}
        )

    def _supply(self) -> list[Balance]:
        is_exact, wind_mw = self.federation.balancing == "shared", self._firm_wind_mw
        return [Balance(-self._net_mw, -self.demand_mw, wind_mw, is_exact, supply_shortfall)]

    def _stack_blocks(self) -> None:
        blocks, network = list(self.blocks.values()), self.network
        self.variables = Stack([block.variables for block in blocks])
        ports = self.variables.ports

        def by_port(matrices: list[sparse.csr_array]) -> sparse.csr_array:
            return sparse.hstack(matrices, format="csr")[:, ports]

        def answers_of(block: Block) -> sparse.csr_array:
            return sparse.csr_array(block.injects.shape) if block.answers is None else block.answers

        injects = by_port([block.injects for block in blocks])
        answers = by_port([answers_of(block) for block in blocks])
        self._net_mw, self._is_share = injects.sum(axis=0), answers.sum(axis=0)
        self.mw_rhs, self.mvar_rhs = network.active @ injects, network.reactive @ injects
        self.answer_rhs = network.active @ answers
        """These three are equation × port: per MW, per Mvar, and per MW of share."""
        ratios = [np.broadcast_to(b.mvar_per_mw, b.variables.fixed.shape) for b in blocks]
        self.mvar_per_mw: Floats = np.vstack(ratios)[ports]

    def _twin_shortfall(self, twin: Twin | None) -> Callable[[int, float], Shortfall]:
        if twin is None:
            return lambda t, _: Shortfall("a limit of other ISOs", t + 1, None, owner="other ISOs")
        name = f"the match between the two ends of {twin.name}"
        return lambda t, mw: Shortfall(name, t + 1, abs(mw), owner=self.region.name)


Formulate = Callable[[Region, Federation, Network, Totals | None], Formulation]


def cost_of(region: Region, federation: Federation, schedule: Schedule) -> float:
    """In $, over all periods, with the constant terms."""
    units = region.generators
    per_h = generators.energy_cost_per_h(units, schedule.dispatch_mw).sum()
    if schedule.reserves and federation.optimises_shares:
        per_h += generators.reserve_cost_per_h(units, federation, schedule.reserves.share).sum()
    for key, device in sorted(region.devices.items()):
        per_h += np.sum(device.cost_per_h(schedule.devices[key]))
    return federation.period_hours * float(per_h)


def firm_wind_mw(federation: Federation) -> Floats:
    """The wind that the supply constraint counts on in each period: P⁻¹_ω(ε_b) in the paper."""
    wind = federation.wind
    if federation.balancing == "shared":
        return wind.forecast_mw
    return wind.forecast_mw + wind.total_error_band_mw(federation.risk_balance)[0]


def supply_shortfall(period_index: int, missing_mw: float) -> Shortfall:
    return Shortfall(SUPPLY if missing_mw > 0 else SURPLUS, period_index + 1, abs(missing_mw))


def _reserve_shortfall(period_index: int, excess_mw: float) -> Shortfall:
    return Shortfall(RESERVE, period_index + 1, abs(excess_mw))
