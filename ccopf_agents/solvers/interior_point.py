"""Mehrotra's primal-dual method, run by all parties to a block-angular program together.

A party keeps its variables and local rows to itself.
"""

import numpy as np

from ccopf_agents.errors import SolverError
from ccopf_agents.model.arrays import Arrays, Floats
from ccopf_agents.solvers.coordinator import Prices, Verdict
from ccopf_agents.solvers.path import Path, middle
from ccopf_agents.solvers.pool import NewtonPool
from ccopf_agents.solvers.subproblem import Point, Stop, Subproblem

_PENALTIES = (1e3, 1e6, 1e9)
"""The price of breaking a coupling row, in typical marginal costs."""
_WITHOUT_COSTS = Prices(typical=1.0, penalty=1.0, balance_penalty=100.0, cost_weight=0.0)
_STOPS = {Verdict.ROUGH: Stop.ROUGH, Verdict.SCARCE: Stop.SCARCE, Verdict.CONVERGED: Stop.OPTIMAL}


class InteriorPoint[P: Subproblem]:
    """A `Solver`. With `blur`, the start and each step's targets get private random factors.

    Otherwise a unit's whole path follows from its few numbers and the public decisions, and a
    peer can fit those numbers to the path of prices. The optimum stays the same.
    """

    def __init__(
        self, pool: NewtonPool, blur: np.random.Generator | None = None, *, is_elastic: bool = False
    ) -> None:
        """If `is_elastic`, an optimum that pays to break coupling rows is answer enough."""
        self._pool, self._blur, self._is_elastic = pool, blur, is_elastic
        self._penalties = iter(_PENALTIES)
        self._paths: list[Path] = []
        self.statistics: dict[str, int] = {}
        self.errors: list[float] = []

    def load(self, program: P, cold_weight: float | None = None) -> None:
        self._program = program
        if self._paths:
            self._paths[-1].switch(program, cold_weight)
            return
        start = middle(program, self._jitter)
        self._price = self._typical_price(start)
        self._begin(start, self._next_prices())

    def advance(self) -> Point[P]:
        path = self._paths[-1]
        self._verdict = path.advance()
        self.statistics["newton_steps"] = sum(each.steps for each in self._paths)
        self.errors = path.errors
        stop = _STOPS.get(self._verdict, Stop.INFEASIBLE)
        z, error = path.lower_multipliers, path.errors[-1]
        self._point = Point(stop, self._program, path.x, path.y, z, error, path.fading)
        return self._point

    def least_infeasible(self) -> tuple[Point[P], Floats] | None:
        """Is no point feasible, or was breaking a row too cheap? Ignoring the costs tells."""
        if self._is_elastic and self._verdict == Verdict.BROKEN:
            return self._point, self._paths[-1].overruns()
        start, has_stalled = self._paths[-1].start, self._verdict == Verdict.STALLED
        self._begin(start, _WITHOUT_COSTS)
        while (point := self.advance()).stop in (Stop.ROUGH, Stop.SCARCE):
            pass
        if self._verdict == Verdict.BROKEN:
            return point, self._paths[-1].overruns()
        # Prices near the penalty can stall a path, so a stall alone does not show a fault.
        if has_stalled or self._verdict == Verdict.STALLED:
            raise SolverError("The interior-point method stalled before the optimum.")
        self._begin(start, self._next_prices())
        return None

    def _begin(self, start: Floats, prices: Prices) -> None:
        widenings = self._paths[-1].widenings if self._paths else 0
        self._paths.append(Path(self._program, self._pool, self._jitter, start, prices, widenings))

    def _next_prices(self) -> Prices:
        times = next(self._penalties, None)
        if times is None:
            raise SolverError("The limits can be met only at a price beyond all bounds.")
        return Prices(self._price, times * self._price, times * self._price)

    def _jitter(self, count: int) -> Floats:
        return np.ones(count) if self._blur is None else 2 ** self._blur.uniform(-1, 1, count)

    def _typical_price(self, x: Floats) -> float:
        def mean(totals: Arrays) -> Arrays:
            total, count = totals["marginal_costs"]
            return {"price": np.array(total / count if total > 0 else 1.0)}

        gradient = self._program.hessian_times(x) + self._program.linear
        own = {"marginal_costs": self._jitter(1) * np.array([np.abs(gradient).sum(), len(x)])}
        return float(self._pool.combine("scale", own, mean, {"price": ()})["price"])
