"""The day's dispatch, (P0) in the paper, as one party solves it with the others.

minimise    the cost of all devices
subject to  each device's own limits                    `Formulation.blocks`
            supply = demand, and the other balances     `Balances`
            each limit on a flow or a voltage           `LimitRefiner`
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import RegionResult
from ccopf_agents.problem.ac.refiner import AcRefiner
from ccopf_agents.problem.balances import Balances
from ccopf_agents.problem.driver import Refiner, drive
from ccopf_agents.problem.formulation import Formulation, cost_of
from ccopf_agents.problem.limits.linear_flow import LinearFlow
from ccopf_agents.problem.limits.refiner import LimitRefiner
from ccopf_agents.problem.limits.selection import WORST_LIMITS
from ccopf_agents.problem.margins.refiner import MarginRefiner
from ccopf_agents.problem.party import Party
from ccopf_agents.problem.program import Program
from ccopf_agents.problem.ready import Ready, formulate
from ccopf_agents.problem.row_keys import LIMITS, SUPPLY, worst_first
from ccopf_agents.problem.shedding.refiner import SheddingRefiner
from ccopf_agents.solvers.subproblem import Point, Solver


class Dispatch:
    """A party may open and solve any number of these. Its limits in force carry over."""

    def __init__(
        self, party: Party, balances: Balances, flow: LinearFlow, most_new_limits: int
    ) -> None:
        self._party, self._balances, own = party, balances, balances.formulation
        self._limits = limits = LimitRefiner(party, flow, most_new_limits)
        self._shedding = SheddingRefiner(party, balances, limits)
        self._refiners: list[Refiner[Program]] = [limits, self._shedding]
        if own.has_share_variables:
            self._refiners.append(MarginRefiner(party, limits))
        if own.federation.power_flow == "ac":
            self._refiners.append(AcRefiner(party, balances, flow, limits, self.program))

    @classmethod
    def open(
        cls,
        party: Party,
        region: Region,
        federation: Federation,
        balances: Callable[[Formulation, Ready], Balances] = Balances,
        most_new_limits: int = WORST_LIMITS,
    ) -> Dispatch:
        """All parties agree on the units' shares, and learn how wind errors move their states."""
        sum_ranges = partial(party.total, "range")
        own, ready = formulate(region, federation, party.network, sum_ranges, party.total)
        flow = LinearFlow(party, own, party.states("wind", own.error_rhs))
        return cls(party, balances(own, ready), flow, most_new_limits)

    def program(self) -> Program:
        """As the problem now stands."""
        draft = self._balances.draft(self._shedding.ports, len(self._party.names))
        for refiner in self._refiners:
            refiner.extend(draft)
        return Program(draft)

    def solve(self, solver: Solver[Program]) -> RegionResult:
        """If there is no optimum, every party raises the same kind of error."""
        point, overruns = drive(solver, self.program, self._refiners, self._party.total)
        if overruns.any():
            blocks, keys = point.program.blocks, point.program.keys.coupling_rows
            broken = worst_first(keys, overruns)
            raise self._limits.flow.failure([blocks[k.block].shortfall(k, mw) for k, mw in broken])
        self._party.begin_step("settle")
        return self._result(point, solver)

    def _result(self, point: Point[Program], solver: Solver[Program]) -> RegionResult:
        """One sum gives the total cost. Prices follow from the multipliers."""
        own, program, flow = self._balances.formulation, point.program, self._limits.flow
        schedule = own.schedule(program.ports, program.values(point.x))
        own_cost = cost_of(own.region, own.federation, schedule)
        lower, upper = np.split(self._party.in_force.by_own_side(point.prices(LIMITS)), 2)
        zone_prices = point.prices(SUPPLY).reshape(-1, own.federation.periods)
        by_zone = self._balances.zones.T @ (zone_prices - zone_prices[0])
        result = RegionResult.of(
            schedule,
            flow.describe(upper - lower),
            objective=float(self._party.total("cost", {"cost": np.array(own_cost)})["cost"]),
            own_cost=own_cost,
            energy_price=zone_prices[0],
            congestion_price=by_zone - own.network.active.T @ flow.congestion_charge(point),
            statistics={**solver.statistics, "limit_rows": int((~program.is_balance).sum())},
            convergence=tuple(solver.errors),
        )
        return flow.completed(result, point)
