"""The Newton steps of the interior-point method, as one party takes them. Each takes four sums."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ccopf_agents.errors import SolverError
from ccopf_agents.model.arrays import Floats
from ccopf_agents.solvers.coordinator import TYPICAL_MW, Coordinator, Verdict, probes
from ccopf_agents.solvers.pairs import Pairs, StepRule
from ccopf_agents.solvers.pool import Addend, NewtonPool, Shapes
from ccopf_agents.solvers.share import Revision, Share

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


def middle(share: Share, jitter: Jitter) -> Floats:
    """A point well inside the local rows, yet near 0 where they are very wide."""
    inset = np.minimum((share.upper - share.lower) / 2, 5 * TYPICAL_MW)
    target = np.clip(0.0, share.lower + inset, share.upper - inset)
    target += inset / 2 * np.log2(jitter(len(inset)))
    weights = 1 / np.maximum(inset, 1.0) ** 2
    share.factor(0.0, weights, 0.0)
    return share.solve(share.local_transposed(weights * target))


class Path:
    """One descent from a cold start. Local rows count twice: their lower sides, then upper."""

    y: Floats
    """The coupling rows' multipliers, the same at all parties."""

    def __init__(
        self,
        share: Share,
        pool: NewtonPool,
        jitter: Jitter,
        start: Floats,
        price: float,
        penalties: tuple[float, float],
        cost_weight: float,
    ) -> None:
        self._share, self._pool, self._jitter, self.start = share, pool, jitter, start
        self._price, self._cost_weight = price, cost_weight
        self._weight = np.sqrt(jitter(1)[0])
        """A private factor on all that this party reports of its progress."""
        self._coordinator = Coordinator(share, price, *penalties)
        self.x, self.steps = start, 0
        self.errors: list[float] = []
        self.restart(1.0, from_above=not cost_weight)

    def follow(self) -> Floats:
        """Go to the optimum, and return the coupling rows' overruns there.

        Constraints are added only while those in force hold: more could not mend a broken one.
        """
        while True:
            verdict = self._measure()
            is_broken = verdict == Verdict.BROKEN and self._cost_weight
            if (is_broken or verdict == Verdict.STALLED) and self._share.loosen(self.x, self.y):
                self._revise(Revision(None))
                continue
            if verdict == Verdict.STALLED:
                raise SolverError("The interior-point method stalled before the optimum.")
            if verdict == Verdict.BROKEN:
                return self._pool.combine(
                    "overruns",
                    {},
                    lambda _: {"overruns": self._coordinator.overruns()},
                    {"overruns": self.y.shape},
                )["overruns"]
            if verdict == Verdict.CREEPING:
                self.restart(1.0, from_above=True)
            elif verdict != Verdict.STEP and self._cost_weight and (revision := self._tighten()):
                self._revise(revision)
            elif verdict == Verdict.CONVERGED:
                lower_sides = self._pairs.multiplier.reshape(2, -1)[0]
                if not (self._cost_weight and self._share.reconsider(self.y, lower_sides)):
                    return np.zeros_like(self.y)
                self._revise(Revision(None))
            else:
                self._step()

    def _tighten(self) -> Revision | None:
        return self._share.tighten(self.x, self.y, self.errors[-1], self._fading)

    def _revise(self, revision: Revision) -> None:
        if revision.kept is not None:
            self.y = self.y[revision.kept]
            self._coordinator.keep_rows(revision.kept)
        if revision.x is None:
            self.x = self.start = middle(self._share, self._jitter)
            self.restart(1.0)
            return
        # A variable that is new, or that the share has moved, starts from where it was put.
        old = len(self.x)
        kept = np.where(revision.x[:old] == self.x, self.start, revision.x[:old])
        self.x, self.start = revision.x, np.append(kept, revision.x[old:])
        self.restart(revision.cold_weight or self._cold_weight_for_new_rows())

    def _cold_weight_for_new_rows(self) -> float:
        if self.errors[-1] <= _LATE_ERROR:  # What shows only near the optimum is a small violation.
            return _LATE_COLD_WEIGHT
        are_few = len(self._share.is_balance) < (1 + _FEW_ROWS) * len(self.y)
        return _MILD_COLD_WEIGHT if are_few else _COLD_WEIGHT

    def _rough(self, values: Floats) -> Floats:
        """Right to a factor of 1.7. Averaging over steps leaves `_weight`, which is up to 1.4."""
        return np.asarray(values * self._weight * np.sqrt(np.sqrt(self._jitter(len(values)))))

    def _sides(self, x: Floats) -> Floats:
        values = self._share.local(x)
        return np.concatenate([-values, values])

    def _sides_transposed(self, z: Floats) -> Floats:
        lower, upper = z.reshape(2, -1)
        return self._share.local_transposed(upper - lower)

    def restart(self, cold_weight: float, *, from_above: bool = False) -> None:
        """A blend of the last point and a cold start is near the new optimum, yet interior."""
        share = self._share
        self.x = (1 - cold_weight) * self.x + cold_weight * self.start
        answer = self._pool.combine(
            "restart",
            {"rows": self._rough(share.coupling(self.x) - share.coupling_bound())},
            lambda totals: self._coordinator.restart(totals, cold_weight, from_above),
            {"price": (), "multipliers": share.is_balance.shape},
        )
        self.y = answer["multipliers"]
        self._fading = np.zeros(len(self.y), dtype=bool)
        bounds = np.concatenate([-share.lower, share.upper])
        slack = np.maximum(bounds - self._sides(self.start), 1.0)
        multiplier = answer["price"] * np.minimum(0.5, 2 * TYPICAL_MW / slack)
        pairs = cold = Pairs(slack, multiplier * self._jitter(len(slack)))
        if cold_weight < 1:
            appended = np.full((2, (len(bounds) - len(self._bounds)) // 2), np.nan)
            old_slack, old_multiplier, old_bounds = (
                np.concatenate([sides.reshape(2, -1), appended], axis=1).ravel()
                for sides in (self._pairs.slack, self._pairs.multiplier, self._bounds)
            )
            warm = Pairs(old_slack, old_multiplier).blended(cold, cold_weight)
            narrowed = bounds != old_bounds
            pairs = Pairs(
                np.where(narrowed, cold.slack, warm.slack),
                np.where(narrowed, cold_weight * cold.multiplier, warm.multiplier),
            )
        self._pairs: Pairs = pairs
        self._bounds: Floats = bounds

    def _measure(self) -> int:
        share, x, pairs = self._share, self.x, self._pairs
        share.linearise(x, self.y)
        curved = self._cost_weight * share.hessian_times(x)
        linear = self._cost_weight * share.linear
        priced = curved + linear + share.coupling_transposed(self.y)
        dual_residual = priced + self._sides_transposed(pairs.multiplier)
        self._residual = self._sides(x) + pairs.slack - self._bounds
        # Under prices far above the typical one, a local row would otherwise give way by MW.
        self._yield = _DUAL_SHIFT / max(self._price, np.abs(self.y).max() / 100)
        self._softened = pairs.slack + self._yield * pairs.multiplier
        weights = pairs.multiplier / self._softened
        share.factor(
            self._cost_weight, weights.reshape(2, -1).sum(axis=0), _PRIMAL_SHIFT * self._price
        )
        self._uncoupled = share.solve(
            self._sides_transposed(weights * (pairs.slack - self._residual)) - dual_residual
        )
        self._rows = rows = share.coupling(x) - share.coupling_bound()
        self._predictor = rows + share.coupling(self._uncoupled)
        addend = Addend(share.groups, share.schur(), self._predictor, self._rough)
        self._system = self._pool.newton_system(addend)
        sizes = [
            x @ (curved / 2 + linear),
            (np.abs(self._residual) / (1 + 1e-3 * np.abs(self._bounds))).max(initial=0.0),
            np.abs(dual_residual).max(initial=0.0),
        ]
        gap_and_count = self._weight * np.array([pairs.products.sum(), len(pairs.slack)])
        shares = {
            "progress": np.append(gap_and_count, self._rough(np.array(sizes))),
            "row_probes": np.append(self.y @ rows, probes(len(rows)) @ rows),
        }
        shapes: Shapes = {"verdict": (), "error": (), "gap": (), "widen": ()}
        answer = self._system.measure(shares, self._coordinator.measure, shapes)
        self.errors[self.steps :], self._gap = [float(answer["error"])], answer["gap"]
        self._rule = StepRule.lenient(self.errors[-1], float(self._gap), self._price)
        if answer["widen"]:
            share.widen()
        return int(answer["verdict"])

    def _step(self) -> None:
        share, pairs, system, root = self._share, self._pairs, self._system, self._coordinator
        dy = system.solve("predict", self._predictor[None], {}, root.predict, {})["direction"]
        self._fading = np.abs(self.y + dy) < _FADING * self.y
        products = pairs.products
        dx, predicted = self._direction(self._uncoupled, dy, -products)

        aim, second_order = self._jitter(len(pairs.slack)), pairs.second_order(predicted)
        centring = share.solve(-self._sides_transposed(aim / self._softened))
        dx += share.solve(self._sides_transposed(second_order / self._softened))
        sides = np.array([self._rows + share.coupling(dx), self._gap * share.coupling(centring)])
        shares = {"refused_steps": pairs.refused_steps(predicted, self._rule)}
        correct = partial(root.correct, dy=dy)
        answer = system.solve("correct", sides, shares, correct, {"weights": (1,)})

        (target,), dy = answer["weights"], dy + answer["direction"]
        dx, direction = self._direction(
            dx + target * centring, answer["direction"], target * aim - products - second_order
        )
        shares = {"refused_steps": pairs.refused_steps(direction, self._rule)}
        advance = partial(root.advance, dy=dy)
        primal, dual = self._pool.combine("advance", shares, advance, {"steps": (2,)})["steps"]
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
        dx = uncoupled - self._share.solve(self._share.coupling_transposed(dy))
        slack = -self._residual - self._sides(dx)
        multiplier = (product_change - self._pairs.multiplier * slack) / self._softened
        return dx, Pairs(slack + self._yield * multiplier, multiplier)
