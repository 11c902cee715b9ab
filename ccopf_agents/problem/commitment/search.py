"""The search for a commitment, in which no unit's data leaves its party.

1. All solve the relaxation together. Its cost is the lower bound.
2. Each party in turn commits its own units against the joint prices, and all solve again.
3. They go round again, and keep a change only if the joint result is better.
4. The last solve is an ordinary dispatch.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ccopf_agents.devices.generators.relaxed import RelaxedUnits, relaxed_block
from ccopf_agents.errors import InfeasibleError, NoCommitmentError, SolverError
from ccopf_agents.model.arrays import Arrays, Bools, Floats
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import RegionResult
from ccopf_agents.problem.balances import Balances
from ccopf_agents.problem.commitment.turn import Market, choose
from ccopf_agents.problem.dispatch import Dispatch, MakeBalances, shortfalls
from ccopf_agents.problem.formulation import GENERATORS, Formulation, cost_of, own_range
from ccopf_agents.problem.party import Party
from ccopf_agents.problem.program import Program
from ccopf_agents.problem.ready import get_ready
from ccopf_agents.problem.row_keys import SUPPLY
from ccopf_agents.solvers.interior_point import InteriorPoint
from ccopf_agents.solvers.milp import Effort
from ccopf_agents.solvers.subproblem import Point

_NEAR_ENOUGH = 1e-3
"""The search ends this near to the bound, or once a round gains no more."""
_NODES_OF_A_TURN = 50
_STEP = 0.0125
"""What each other party is taken to make up cheaply, as a part of the own output."""
_LOOSE, _STIFF, _RIGID = 1.0, 10.0, 100.0
"""Factors on the charge for a move: while others can still switch, once none can, and at last."""
_FAIR_GAP = 1e-2
"""Further from the bound than this, the rigid rounds are worth their time."""
_MOST_ROUNDS = 4


class _Trial(NamedTuple):
    """A joint solve, with this party's states held unless `commitment` is None."""

    commitment: Bools | None
    point: Point[Program]
    overruns: Floats
    cost: float
    free: Program
    """The same rows, with this party's states all variables."""

    @property
    def broken_mw(self) -> float:
        return float(np.abs(self.overruns).sum())

    def is_within(self, gap: float, cost: float) -> bool:
        return not self.broken_mw and self.cost - cost <= gap * abs(self.cost)

    def beats(self, other: _Trial) -> bool:
        if self.broken_mw or other.broken_mw:
            return self.broken_mw < other.broken_mw * (1 - 1e-6)
        return self.cost < other.cost - 1e-9 * abs(other.cost)


class Search:
    """All parties make one together. `blur` gives the solver of each solve its private factors."""

    def __init__(
        self,
        party: Party,
        region: Region,
        federation: Federation,
        balances: MakeBalances = Balances,
        blur: Callable[[Program], np.random.Generator | None] = lambda _: None,
    ) -> None:
        self._party, self._region, self._federation = party, region, federation
        self._balances, self._blur, self._is_alone = balances, blur, len(party.names) == 1
        self._linear = federation
        if federation.power_flow == "ac":
            self._linear = replace(federation, power_flow="dlpf")
        self._ranges: Arrays | None = None
        self._relaxation: Dispatch | None = None
        self._solves = self._newton_steps = 0

    def run(self) -> RegionResult:
        """If there is no result, every party raises the same kind of error."""
        if self._federation.shares_wind_error:
            self._ranges = self._party.total("range", own_range(self._region, self._federation))
        self._relaxed = best = self._solve(None, is_elastic=False)
        self._bound = best.cost
        if best.broken_mw:
            raise self._failure(best, is_proven=True)
        last = len(self._party.names) - 1
        for turn in range(last + 1):
            best = self._take_turn(best, turn, _LOOSE if turn < last else _STIFF, is_first=True)
        best = self._improved(best, _STIFF, _NEAR_ENOUGH)
        best = self._improved(best, _RIGID, _FAIR_GAP)
        if best.broken_mw:
            best = self._from_all_on(best)
        if best.broken_mw:
            raise self._failure(best, is_proven=self._bound == np.inf)
        return self._dispatch(best)

    def _improved(self, best: _Trial, stiffness: float, wanted_gap: float) -> _Trial:
        """Further rounds, while they pay. A party has no new turn until another has changed."""
        has_seen: dict[int, _Trial] = {}
        for _ in range(_MOST_ROUNDS):
            before = best
            for turn in range(len(self._party.names)):
                if has_seen.get(turn) is not best and not best.is_within(wanted_gap, self._bound):
                    best = has_seen[turn] = self._take_turn(best, turn, stiffness, is_first=False)
            if before.is_within(_NEAR_ENOUGH, best.cost):
                break
        return best

    def _from_all_on(self, best: _Trial) -> _Trial:
        """The last resort, since more units on give more ways to relieve a limit."""
        units = best.free.ports.blocks[GENERATORS].variables
        assert isinstance(units, RelaxedUnits)
        with suppress(InfeasibleError, SolverError):
            all_on = units.commitment(np.ones(len(units.states.unit), dtype=bool))
            if (trial := self._solve(all_on, is_elastic=True)).beats(best):
                return self._improved(trial, _RIGID, _FAIR_GAP)
        return best

    def _take_turn(self, best: _Trial, turn: int, stiffness: float, *, is_first: bool) -> _Trial:
        """A party's first commitment is kept whatever it costs."""
        is_own = turn == self._party.position
        self._party.begin_step("commit")
        program, x = best.point.program, best.point.x
        own_part = program.coupling(x) - program.bound
        excess = self._party.total("turn", {"row_excess": own_part})["row_excess"]
        commitment, is_changed = best.commitment, False
        if is_own:
            stiffness = _RIGID if best.broken_mw else stiffness
            commitment = self._choose(best, excess, own_part, stiffness)
            is_changed = bool(np.any(commitment != best.commitment)) or is_first
        has_none = is_own and commitment is None
        flags = {"changed": np.array(is_changed), "found_none": np.array(has_none)}
        votes = self._party.total("turn", flags)
        if votes["found_none"]:
            raise NoCommitmentError("an ISO found no states that its own units can keep.")
        if not votes["changed"]:
            return best
        try:
            trial = self._solve(commitment, is_elastic=True)
        except SolverError:
            if is_first:
                raise
            return best
        return trial if is_first or trial.beats(best) else best

    def _choose(
        self, best: _Trial, excess: Floats, own_part: Floats, stiffness: float
    ) -> Bools | None:
        """Sends nothing."""
        point, relaxed, program = best.point, self._relaxed.point, best.free
        program.linearise_like(point.program, point.x, point.y)
        units = program.ports.blocks[GENERATORS].variables
        assert isinstance(units, RelaxedUnits)
        market = Market(point.y, excess, own_part, self._typical_price(relaxed), best.commitment)
        hours = self._federation.period_hours
        gap = _NEAR_ENOUGH * abs(self._relaxed.cost) / hours
        if self._is_alone:
            whole = choose(program, units, market, Effort(0.9 * gap), 1.0, np.inf)
            # Margins enter as tangents, which may cut off a schedule.
            if not self._federation.optimises_shares or program.is_balance.all():
                self._bound = max(self._bound, hours * whole.bound)
            if whole.commitment is not None:
                return whole.commitment
            stiffness = _RIGID
        output_mw = np.abs(relaxed.program.outputs(relaxed.x)).sum(axis=0).mean()
        step_mw = _STEP * max(len(self._party.names) - 1, 1) * max(output_mw, 1.0)
        effort = Effort(gap / len(self._party.names) / 2, _NODES_OF_A_TURN)
        found = choose(program, units, market, effort, step_mw, stiffness).commitment
        return best.commitment if found is None else found

    def _typical_price(self, relaxed: Point[Program]) -> float:
        """The energy price may be 0 all day."""
        own = np.abs(relaxed.program.linear)
        prices = np.abs(relaxed.prices(SUPPLY))
        return max(float(np.median(prices)), float(np.median(own[own > 0])) if own.any() else 1.0)

    def _solve(self, commitment: Bools | None, *, is_elastic: bool) -> _Trial:
        self._party.begin_step("solve")
        region = self._region if commitment is None else self._region.held(commitment)
        block = relaxed_block(region, self._linear) if commitment is None else None
        # The ranges stay those of all available units, so a turn does not show what it switched.
        own = Formulation(region, self._linear, self._party.network, self._ranges, block)
        balances = self._balances(own, get_ready(own, self._party.total))
        dispatch = Dispatch(self._party, balances, is_trial=True)
        solver = InteriorPoint[Program](
            self._party, self._blur(dispatch.program()), is_elastic=is_elastic
        )
        try:
            point, overruns = dispatch.optimise(solver)
        finally:
            self._solves += 1
            self._newton_steps += solver.statistics.get("newton_steps", 0)
        program, x = point.program, point.x
        units = program.ports.blocks[GENERATORS].variables
        if isinstance(units, RelaxedUnits):
            per_h = x @ (program.hessian_times(x) / 2 + program.linear) + units.constant
            own_cost = self._federation.period_hours * per_h
        else:
            own_cost = cost_of(region, self._linear, own.schedule(program.ports, program.values(x)))
        cost = self._party.total("cost", {"cost": np.array(own_cost)})["cost"]
        self._relaxation = self._relaxation or dispatch
        free = self._relaxation.program(with_standby=self._is_alone)
        return _Trial(commitment, point, overruns, float(cost), free)

    def _dispatch(self, best: _Trial) -> RegionResult:
        assert best.commitment is not None
        held = self._region.held(best.commitment)
        try:
            dispatch = Dispatch.open(self._party, held, self._federation, self._balances)
            result = dispatch.solve(InteriorPoint(self._party, self._blur(dispatch.program())))
        except InfeasibleError as error:
            raise NoCommitmentError("the best one breaks these:", error.shortfalls) from error
        steps = result.statistics["newton_steps"] + self._newton_steps
        return replace(
            result,
            # Rounding may have put it just above.
            lower_bound=min(self._bound, result.objective),
            bound_is_proven=self._federation.is_convex,
            statistics={**result.statistics, "newton_steps": steps, "solves": self._solves + 1},
        )

    def _failure(self, trial: _Trial, *, is_proven: bool) -> InfeasibleError | NoCommitmentError:
        broken = shortfalls(trial.point.program, trial.overruns)
        has_margins = not trial.point.program.is_balance.all()
        is_exact = self._federation.power_flow != "ac" and (
            self._federation.is_convex or not has_margins
        )
        if is_proven and is_exact:
            return InfeasibleError(broken)
        return NoCommitmentError("the best one breaks these:", broken)
