"""The coupling rows' side of the interior-point method. It sees a few totals only.

Each row is elastic: e + s − v = 0, where e is the row's value and v its overrun, bought at a
penalty. The problem therefore always has an optimum, and the multiplier y stays between a floor
(0, or minus the penalty for an equality) and the penalty. The pairs are s with y − floor, then
v with penalty − y.
"""

from enum import IntEnum
from functools import lru_cache
from hashlib import shake_128
from typing import NamedTuple

import numpy as np

from ccopf_agents.model.arrays import Arrays, Floats, Ints, carried
from ccopf_agents.solvers.pairs import Pairs, StepRule, longest_steps
from ccopf_agents.solvers.pool import Aim, Measured
from ccopf_agents.solvers.subproblem import Subproblem

TYPICAL_MW = 100.0
_ROUGH_GAPS = (2e-2, 1e-3, 1e-6)
"""Relative gaps at which missing constraints are looked for, before the optimum is polished."""
_TARGET = 1e-12
_ACCEPTABLE = 1e-9
_PATIENCE = 4
"""An acceptable error that has not halved in this many steps is as small as rounding allows."""
_NEAR_TARGET = 10 * _TARGET
"""Below this, one such step is enough to tell."""
_SCARCE = 10.0
_SCARCER = 3.0
"""A multiplier of so many typical prices is reported, and then each rise by this factor."""
_NEAR_PENALTY = 0.9
_MORE_PENALTY = 30.0
_BROKEN_MW = 1e-6
_CREEP_STEPS = 12
_STEP_LIMIT = 200
_PROBES = 8
_SHORT_STEP = 0.35
_LAG_OF_A_SHORT_STEP = 0.5
_LAG_OF_ANY_STEP = 10.0
"""A lag is what the rows missed of the step's aim, at their prices, as a part of the gap."""
_STEPS_TO_RECOVER = 3
_DUAL_SHIFT = 1e-12
"""Keeps the Schur complement definite where parallel lines give the same row twice."""


class Verdict(IntEnum):
    STEP = 0
    ROUGH = 1
    CONVERGED = 2
    BROKEN = 3
    """Converged, with a coupling row broken."""
    CREEPING = 4
    """Far from the optimum and slow: the multipliers must grow by orders of magnitude."""
    STALLED = 5
    SCARCE = 6
    """A multiplier has risen far above all before it, or stands near its penalty."""


class Prices(NamedTuple):
    """The scale of a path's multipliers, and what it pays for a MW of overrun."""

    typical: float
    penalty: float
    balance_penalty: float
    cost_weight: float = 1.0
    """0 for a path that looks only for a feasible point."""


@lru_cache(maxsize=8)
def probes(rows: int) -> Floats:
    """Public rows of ±1. A vector's products with them tell its length, and little else."""
    octets = np.frombuffer(shake_128(b"probes").digest(rows * _PROBES // 8), np.uint8)
    return np.asarray(2.0 * np.unpackbits(octets).reshape(rows, _PROBES).T - 1)


class Coordinator:
    """Its methods are the decisions of one Newton step, in order."""

    def __init__(self, program: Subproblem, prices: Prices) -> None:
        self._program, self._prices, self._price = program, prices, prices.typical
        self._y: Floats = np.full(len(program.bound), np.nan)
        """NaN for a row that has no multiplier yet."""
        self._pairs = Pairs(np.tile(self._y, 2), np.tile(self._y, 2))
        self._steps_since_widening = _STEPS_TO_RECOVER
        self._verdict, self._more_penalty = Verdict.STEP, 0.0

    def switch(self, program: Subproblem, origin: Ints) -> None:
        """`origin` gives each coupling row's place in the last program."""
        self._program, self._y = program, carried(self._y, origin)
        self._pairs = self._pairs.carried(origin)
        if self._verdict == Verdict.SCARCE and not self._more_penalty:
            # Relief has come, at a high price. It must still be far cheaper than an overrun.
            self._more_penalty = _MORE_PENALTY * self._prices.penalty
            moved = np.append(1.0 * program.is_equality, np.ones(len(origin)))
            room = self._pairs.multiplier + self._more_penalty * moved
            self._pairs = Pairs(self._pairs.products / room, room)

    def restart(self, totals: Arrays, cold_weight: float, from_above: bool) -> Arrays:
        """Start new rows cold, and move the others `cold_weight` of the way to a cold start.

        A start `from_above` has multipliers as large as any that the optimum can need. That takes
        more steps as a rule, but never creeps.
        """
        is_balance, is_equality = self._program.is_balance, self._program.is_equality
        penalty = np.where(is_balance, self._prices.balance_penalty, self._prices.penalty)
        penalty = penalty + self._more_penalty
        floor = np.where(is_equality, -penalty, 0.0)
        reach = np.maximum(np.abs(totals["rows"]), TYPICAL_MW)
        is_new = np.isnan(self._y)
        price = (penalty * reach).max() / TYPICAL_MW if from_above else self._price
        product = price * TYPICAL_MW * np.where(is_new, cold_weight, 1.0)
        y = np.where(is_equality, 0.0, np.minimum(product / reach, penalty / 2))
        if not from_above:  # Supply must be bought, so its price is not near 0.
            y[is_balance & ~is_equality] = price
        room = np.concatenate([y - floor, penalty - y])
        cold = Pairs(np.tile(product, 2) / room, room)

        is_cold = is_new | (cold_weight == 1)
        self._pairs = self._pairs.blended(cold, cold_weight).unless(np.tile(is_cold, 2), cold)
        self._y = np.where(is_cold, y, (1 - cold_weight) * self._y + cold_weight * y)
        self._penalty, self._from_above = penalty, from_above
        self._rough_gaps = list(_ROUGH_GAPS)
        self._scarce_price = max(_SCARCE * self._price, _SCARCER / 2 * np.abs(self._y).max())
        self._errors: list[float] = []
        self._promised: tuple[Floats, float] | None = None
        """The probes of the rows' residual had the last step been exact, and that step's length."""
        return {"price": np.array(price), "multipliers": self._y}

    def measure(self, totals: Arrays, *, is_banded: bool) -> Measured:
        pairs = self._pairs
        slack, overrun = pairs.slack.reshape(2, -1)
        self._room = slack - overrun
        priced, *probed = totals["row_probes"] + np.append(
            self._y @ self._room, probes(len(slack)) @ self._room
        )
        gap, self._pair_count, cost, primal_error, dual_error = totals["progress"]
        self._gap = gap + pairs.products.sum()
        self._pair_count += len(pairs.slack)
        bought = overrun + self._program.is_equality * slack
        self._size = max(abs(cost + self._penalty @ bought), self._price)
        # Between the residual's length and its root mean square, as its largest entry is.
        row_error = np.sqrt(np.mean(np.square(probed)) / np.sqrt(len(slack)))
        # Residuals need not be as small as the gap: at the target they are 1e-8 MW and 1e-10.
        error = max(
            (self._gap + abs(priced)) / self._size,
            max(primal_error, row_error) / TYPICAL_MW / 100,
            dual_error / max(self._price, np.abs(self._y).max()) / 100,
        )
        self._rough_gap = np.ldexp(1.0, np.frexp(self._gap)[1] // 2 * 2)
        by_pair = (pairs.slack / pairs.multiplier).reshape(2, -1)
        self._diagonal = by_pair.sum(axis=0) + _DUAL_SHIFT / self._price
        self._verdict = self._judge(error)
        told = {"verdict": float(self._verdict), "error": error, "gap": self._rough_gap}
        self._rule = StepRule.strict(error)
        """These pairs are few, and y moves with them, so they get no leeway."""
        told["widen"] = float(self._is_too_narrow(np.array(probed), is_banded))
        return Measured({kind: np.array(value) for kind, value in told.items()}, self._diagonal)

    def predict(self, _: Arrays) -> Aim:
        return Aim({}, np.ones(1), self._aim_at(-self._pairs.products))

    def correct(self, totals: Arrays, dy: Floats) -> Aim:
        """The system is for the change of the predicted `dy`, so it also mends that one's error."""
        pairs, predicted = self._pairs, self._direction(dy)
        steps = longest_steps(totals["refused_steps"] | pairs.refused_steps(predicted, self._rule))
        aim = (1 - steps.mean()) ** 3 * self._gap
        # A gap far below the target would only spoil the conditioning while residuals catch up.
        centring = max(aim, _TARGET / 10 * self._size) / self._pair_count
        rhs = self._aim_at(centring - pairs.products - pairs.second_order(predicted))
        return Aim(
            {"weights": np.array([centring])},
            np.array([1.0, centring / self._rough_gap]),
            rhs - self._diagonal * dy,
        )

    def advance(self, totals: Arrays, dy: Floats) -> Arrays:
        direction = self._direction(dy)
        steps = longest_steps(
            totals["refused_steps"] | self._pairs.refused_steps(direction, self._rule)
        )
        self._pairs = self._pairs.moved(direction, *steps)
        self._y = self._y + steps[1] * dy
        if steps[0]:
            self._promised = (1 - steps[0]) * self._probed, steps[0]
        return {"steps": steps}

    def overruns(self) -> Floats:
        """At an optimum: each coupling row's value where the row is broken, and 0 elsewhere."""
        values = -self._room
        excess = np.where(self._program.is_equality, np.abs(values), values)
        return np.where(excess > _BROKEN_MW, values, 0.0)

    def _is_too_narrow(self, probed: Floats, is_banded: bool) -> bool:
        """Whether what the Schur complement left out has spoilt the last step."""
        promised, self._promised, self._probed = self._promised, None, probed
        self._steps_since_widening += 1
        if promised is None or not is_banded:
            return False
        expected, step = promised
        missed_mw = np.sqrt(np.mean(np.square(probed - expected))) / step
        lag = missed_mw * np.linalg.norm(self._y) / self._gap * (missed_mw > _BROKEN_MW)
        is_spoilt = lag > (_LAG_OF_A_SHORT_STEP if step < _SHORT_STEP else _LAG_OF_ANY_STEP)
        if not is_spoilt or self._steps_since_widening < _STEPS_TO_RECOVER:
            return False
        self._steps_since_widening = 0
        return True

    def _judge(self, error: float) -> Verdict:
        self._errors.append(error)
        patience = _PATIENCE if error > _NEAR_TARGET else 1
        earlier = min(self._errors[:-patience], default=np.inf)
        if error <= _TARGET or earlier / 2 < error <= _ACCEPTABLE:
            return Verdict.BROKEN if self.overruns().any() else Verdict.CONVERGED
        if len(self._errors) > _STEP_LIMIT or not np.isfinite(error):
            return Verdict.STALLED
        before = min(self._errors[:-_CREEP_STEPS], default=np.inf)
        if not self._from_above and error > max(before / 2, _ROUGH_GAPS[1]):
            return Verdict.CREEPING
        highest = np.abs(self._y).max()
        if highest > self._scarce_price:
            self._scarce_price = _SCARCER * highest
            return Verdict.SCARCE
        if self._rough_gaps and _ACCEPTABLE < error <= self._rough_gaps[0]:
            self._rough_gaps = [rough for rough in self._rough_gaps if rough < error]
            buys_overruns = (np.abs(self._y) > _NEAR_PENALTY * self._penalty).any()
            return Verdict.SCARCE if buys_overruns else Verdict.ROUGH
        return Verdict.STEP

    def _aim_at(self, product_change: Floats) -> Floats:
        """The pairs' part of the right-hand side."""
        self._product_change = product_change
        by_slack, by_overrun = (product_change / self._pairs.multiplier).reshape(2, -1)
        return np.asarray(self._room + by_slack - by_overrun)

    def _direction(self, dy: Floats) -> Pairs:
        pairs, room = self._pairs, np.concatenate([dy, -dy])
        return Pairs((self._product_change - pairs.slack * room) / pairs.multiplier, room)
