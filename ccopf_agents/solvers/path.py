"""The Newton steps of the interior-point method, as one party takes them. Each takes four sums."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ccopf_agents.model.arrays import Bools, Floats, Shapes, carried, origins
from ccopf_agents.solvers.coordinator import TYPICAL_MW, Coordinator, Prices, Verdict, probes
from ccopf_agents.solvers.pairs import Pairs, StepRule
from ccopf_agents.solvers.pool import NewtonPart, NewtonPool
from ccopf_agents.solvers.subproblem import Subproblem

Jitter = Callable[[int], Floats]

_COLD_WEIGHT = 0.25
"""How far a point moves back toward the start when constraints are added."""
_MILD_COLD_WEIGHT = 0.05
_FEW_ROWS = 0.25
"""As a part of those in force: so few new rows need only a mild move."""
_LATE_COLD_WEIGHT = 0.02
_LATE_ERROR = 1e-3
_FADING = 0.2
"""A multiplier fades if the predictor would leave less than this part of it."""
_PRIMAL_SHIFT = 1e-10
_DUAL_SHIFT = 1e-5
"""The shifts keep Newton systems solvable under linear costs, and for rows with no interior (a
ramp of 0). They bend the direction only, so the optimum stays where it is."""
_NARROW_MW = 10.0
_NO_INTERIOR_MW = 1e-9


def middle(program: Subproblem, jitter: Jitter) -> Floats:
    """A point well inside the local rows, yet near 0 where they are very wide."""
    inset = np.minimum((program.upper - program.lower) / 2, 5 * TYPICAL_MW)
    target = np.clip(0.0, program.lower + inset, program.upper - inset)
    target += inset / 2 * np.log2(jitter(len(inset)))
    weights = 1 / np.maximum(inset, 1.0) ** 2
    program.factor(0.0, weights, 0.0)
    return program.solve(program.local_transposed(weights * target))


def _dual_shifts(program: Subproblem) -> Floats:
    """A row that gave way by more than its width would keep both its multipliers large."""
    width = program.upper - program.lower
    part = np.clip(width, program.finest_mw, _NARROW_MW) / _NARROW_MW
    return np.asarray(_DUAL_SHIFT * np.where(width > _NO_INTERIOR_MW, part, 1.0))


class Path:
    """One descent from a cold start. Local rows count twice: their lower sides, then upper."""

    y: Floats
    """The coupling rows' multipliers, the same at all parties."""
    _pairs: Pairs
    _bounds: Floats

    def __init__(
        self,
        program: Subproblem,
        pool: NewtonPool,
        jitter: Jitter,
        start: Floats,
        prices: Prices,
        widenings: int,
    ) -> None:
        self._program, self._pool, self._jitter = program, pool, jitter
        self._price, self._cost_weight = prices.typical, prices.cost_weight
        self._weight = np.sqrt(jitter(1)[0])
        """A private factor on all that this party reports of its progress."""
        self._coordinator = Coordinator(program, prices)
        self.x = self.start = start
        self.steps, self.widenings = 0, widenings
        self.errors: list[float] = []
        self._restart(1.0, from_above=not prices.cost_weight)

    @property
    def lower_multipliers(self) -> Floats:
        return self._pairs.multiplier[: len(self._program.lower)]

    def advance(self) -> Verdict:
        """Take steps until there is another verdict than to step or to start again."""
        while True:
            if self._has_newton_system:
                self._step()
            verdict = self._measure()
            if verdict == Verdict.CREEPING:
                self._restart(1.0, from_above=True)
            elif verdict != Verdict.STEP:
                return verdict

    def overruns(self) -> Floats:
        """After `Verdict.BROKEN`: each coupling row's value where it is broken, and else 0."""
        shapes, root = {"overruns": self.y.shape}, self._coordinator
        told = self._pool.combine("overruns", {}, lambda _: {"overruns": root.overruns()}, shapes)
        return told["overruns"]

    def switch(self, program: Subproblem, cold_weight: float | None) -> None:
        """As `Solver.load`."""
        variables, local_rows, coupling_rows = map(
            origins, self._program.keys, program.keys, strict=True
        )
        self._program = program
        self._coordinator.switch(program, coupling_rows)
        if cold_weight == 1:
            self.x = self.start = middle(program, self._jitter)
        else:
            self.x, self.start = carried(self.x, variables), carried(self.start, variables)
            if (is_new := variables < 0).any():
                self.x[is_new] = self.start[is_new] = program.entry()[is_new]
            self._pairs = self._pairs.carried(local_rows)
            self._bounds = carried(self._bounds.reshape(2, -1), local_rows).ravel()
        self._restart(cold_weight or self._cold_weight_for(coupling_rows < 0), variables < 0)

    def _cold_weight_for(self, is_new: Bools) -> float:
        if self.errors[-1] <= _LATE_ERROR:  # What shows only near the optimum is a small violation.
            return _LATE_COLD_WEIGHT
        return _MILD_COLD_WEIGHT if is_new.sum() < _FEW_ROWS * (~is_new).sum() else _COLD_WEIGHT

    def _rough(self, values: Floats) -> Floats:
        """Right to a factor of 1.7. Averaging over steps leaves `_weight`, which is up to 1.4."""
        return np.asarray(values * self._weight * np.sqrt(np.sqrt(self._jitter(len(values)))))

    def _sides(self, x: Floats) -> Floats:
        values = self._program.local(x)
        return np.concatenate([-values, values])

    def _sides_transposed(self, z: Floats) -> Floats:
        lower, upper = z.reshape(2, -1)
        return self._program.local_transposed(upper - lower)

    def _restart(
        self, cold_weight: float, is_new: Bools | None = None, *, from_above: bool = False
    ) -> None:
        """A blend of the last point and a cold start is near the new optimum, yet interior."""
        program = self._program
        self.x = (1 - cold_weight) * self.x + cold_weight * self.start
        answer = self._pool.combine(
            "restart",
            {"rows": self._rough(program.coupling(self.x) - program.bound)},
            lambda totals: self._coordinator.restart(totals, cold_weight, from_above),
            {"price": (), "multipliers": program.is_balance.shape},
        )
        self.y = answer["multipliers"]
        self.fading = np.zeros(len(self.y), dtype=bool)
        bounds = np.concatenate([-program.lower, program.upper])
        slack = np.maximum(bounds - self._sides(self.start), 1.0)
        multiplier = answer["price"] * np.minimum(0.5, 2 * TYPICAL_MW / slack)
        pairs = cold = Pairs(slack, multiplier * self._jitter(len(slack)))
        if cold_weight < 1:
            is_new_or_moved = bounds != self._bounds
            fresh = Pairs(cold.slack, cold_weight * cold.multiplier + self._balancing(is_new))
            pairs = self._pairs.blended(cold, cold_weight).unless(is_new_or_moved, fresh)
        self._pairs, self._bounds = pairs, bounds
        self._give_mw = np.tile(_dual_shifts(program), 2)
        self._groups, self._has_newton_system = program.groups(self.widenings), False

    def _balancing(self, is_new: Bools | None) -> Floats | float:
        """The multipliers with which the bounds of new variables balance their reduced costs."""
        if is_new is None or not is_new.any():
            return 0.0
        program = self._program
        costs = self._cost_weight * (program.hessian_times(self.x) + program.linear)
        reduced = np.where(is_new, costs + program.coupling_transposed(self.y), 0.0)
        return np.maximum(-self._sides(reduced), 0.0)

    def _measure(self) -> Verdict:
        """Set up the Newton system at the point reached, and learn how good that point is."""
        program, x, pairs = self._program, self.x, self._pairs
        program.linearise(x, self.y)
        curved = self._cost_weight * program.hessian_times(x)
        linear = self._cost_weight * program.linear
        priced = curved + linear + program.coupling_transposed(self.y)
        dual_residual = priced + self._sides_transposed(pairs.multiplier)
        self._residual = self._sides(x) + pairs.slack - self._bounds
        # Under prices far above the typical one, a local row would otherwise give way by MW.
        self._compliance = self._give_mw / max(self._price, np.abs(self.y).max() / 100)
        self._softened = pairs.slack + self._compliance * pairs.multiplier
        weights = pairs.multiplier / self._softened
        program.factor(
            self._cost_weight, weights.reshape(2, -1).sum(axis=0), _PRIMAL_SHIFT * self._price
        )
        self._uncoupled = program.solve(
            self._sides_transposed(weights * (pairs.slack - self._residual)) - dual_residual
        )
        self._rows = rows = program.coupling(x) - program.bound
        self._predictor = rows + program.coupling(self._uncoupled)
        part = NewtonPart(self._groups, program.schur(self._groups), self._predictor, self._rough)
        self._system, self._has_newton_system = self._pool.newton_system(part), True
        sizes = [
            x @ (curved / 2 + linear),
            (np.abs(self._residual) / (1 + 1e-3 * np.abs(self._bounds))).max(initial=0.0),
            np.abs(dual_residual).max(initial=0.0),
        ]
        gap_and_count = self._weight * np.array([pairs.products.sum(), len(pairs.slack)])
        addends = {
            "progress": np.append(gap_and_count, self._rough(np.array(sizes))),
            "row_probes": np.append(self.y @ rows, probes(len(rows)) @ rows),
        }
        shapes: Shapes = {"verdict": (), "error": (), "gap": (), "widen": ()}
        measure = partial(self._coordinator.measure, is_banded=len(self._groups) > 2)
        answer = self._system.measure(addends, measure, shapes)
        self.errors[self.steps :], self._gap = [float(answer["error"])], answer["gap"]
        self._rule = StepRule.lenient(self.errors[-1], float(self._gap), self._price)
        if answer["widen"]:
            self.widenings += 1
            self._groups = program.groups(self.widenings)
        return Verdict(int(answer["verdict"]))

    def _step(self) -> None:
        program, pairs, system, root = self._program, self._pairs, self._system, self._coordinator
        dy = system.solve("predict", self._predictor[None], {}, root.predict, {})["direction"]
        self.fading = np.abs(self.y + dy) < _FADING * self.y
        products = pairs.products
        dx, predicted = self._direction(self._uncoupled, dy, -products)

        aim, second_order = self._jitter(len(pairs.slack)), pairs.second_order(predicted)
        centring = program.solve(-self._sides_transposed(aim / self._softened))
        dx += program.solve(self._sides_transposed(second_order / self._softened))
        sides = np.array(
            [self._rows + program.coupling(dx), self._gap * program.coupling(centring)]
        )
        addends = {"refused_steps": pairs.refused_steps(predicted, self._rule)}
        correct = partial(root.correct, dy=dy)
        answer = system.solve("correct", sides, addends, correct, {"weights": (1,)})

        (target,), dy = answer["weights"], dy + answer["direction"]
        dx, direction = self._direction(
            dx + target * centring, answer["direction"], target * aim - products - second_order
        )
        addends = {"refused_steps": pairs.refused_steps(direction, self._rule)}
        advance = partial(root.advance, dy=dy)
        primal, dual = self._pool.combine("advance", addends, advance, {"steps": (2,)})["steps"]
        self.x, self.y = self.x + primal * dx, self.y + dual * dy
        self._pairs = pairs.moved(direction, primal, dual)
        if self._rule.leeway and len(products):
            step = min(primal, dual)
            self._pairs.put_back(
                pairs, self._rule.reach, (1 - step) * products.mean() + step * target
            )
        self.steps += 1

    def _direction(
        self, uncoupled: Floats, dy: Floats, product_change: Floats
    ) -> tuple[Floats, Pairs]:
        dx = uncoupled - self._program.solve(self._program.coupling_transposed(dy))
        slack = -self._residual - self._sides(dx)
        multiplier = (product_change - self._pairs.multiplier * slack) / self._softened
        return dx, Pairs(slack + self._compliance * multiplier, multiplier)
