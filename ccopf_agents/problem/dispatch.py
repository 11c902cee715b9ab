"""The day's dispatch, (P0) in the paper, as one party solves it with the others.

minimise    the cost of all devices
subject to  each device's own limits                    `Formulation.blocks`
            supply = demand, and the other balances     `Balances`
            each limit on a flow or a voltage           `LimitRefiner`
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ccopf_agents.errors import Shortfall
from ccopf_agents.model.arrays import Floats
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
from ccopf_agents.problem.margins.refiner import MarginRefiner, TangentMargins
from ccopf_agents.problem.party import Party
from ccopf_agents.problem.program import Program
from ccopf_agents.problem.ready import Ready, formulate
from ccopf_agents.problem.row_keys import LIMITS, SUPPLY, worst_first
from ccopf_agents.problem.shedding.refiner import SheddingRefiner, all_standby, ports_with
from ccopf_agents.solvers.subproblem import Point, Solver

type MakeBalances = Callable[[Formulation, Ready], Balances]


class Dispatch:
    """A party may open and solve any number of these. Its limits in force carry over.

    A trial is a step in a search. Its margins stay tangents, which may miss the best shares.
    """

    def __init__(
        self,
        party: Party,
        balances: Balances,
        most_new_limits: int = WORST_LIMITS,
        *,
        is_trial: bool = False,
    ) -> None:
        """All parties learn how wind errors move their states."""
        self._party, self._balances, own = party, balances, balances.formulation
        flow = LinearFlow(party, own, party.states("wind", own.error_rhs))
        self._limits = limits = LimitRefiner(party, flow, most_new_limits)
        self._shedding = SheddingRefiner(party, balances, limits)
        self._refiners: list[Refiner[Program]] = [limits, self._shedding]
        if own.has_share_variables:
            self._refiners.append((TangentMargins if is_trial else MarginRefiner)(party, limits))
        if own.federation.power_flow == "ac":
            self._refiners.append(AcRefiner(party, balances, flow, limits, self.program))

    @classmethod
    def open(
        cls,
        party: Party,
        region: Region,
        federation: Federation,
        balances: MakeBalances = Balances,
        most_new_limits: int = WORST_LIMITS,
    ) -> Dispatch:
        """All parties first agree on the units' shares."""
        sum_ranges = partial(party.total, "range")
        own, ready = formulate(region, federation, party.network, sum_ranges, party.total)
        return cls(party, balances(own, ready), most_new_limits)

    def program(self, *, with_standby: bool = False) -> Program:
        """As the problem now stands, or with variables for all load that may be shed."""
        own = self._balances.formulation
        ports = ports_with(own, all_standby(own)) if with_standby else self._shedding.ports
        draft = self._balances.draft(ports, len(self._party.names))
        for refiner in self._refiners:
            refiner.extend(draft)
        return Program(draft)

    def optimise(self, solver: Solver[Program]) -> tuple[Point[Program], Floats]:
        """The last point, and each coupling row's overrun. These are all 0 at an optimum."""
        return drive(solver, self.program, self._refiners, self._party.total)

    def solve(self, solver: Solver[Program]) -> RegionResult:
        """If there is no optimum, every party raises the same kind of error."""
        point, overruns = self.optimise(solver)
        if overruns.any():
            raise self._limits.flow.failure(shortfalls(point.program, overruns))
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


def shortfalls(program: Program, overruns: Floats) -> list[Shortfall]:
    broken = worst_first(program.keys.coupling_rows, overruns)
    return [program.blocks[key.block].shortfall(key, mw) for key, mw in broken]
