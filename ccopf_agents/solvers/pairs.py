"""Slacks with their multipliers, and step lengths that keep both positive."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccopf_agents.model.arrays import Bools, Floats, Ints, carried

LADDER: Floats = np.concatenate(
    [np.geomspace(1e-8, 1e-2, 12, endpoint=False), 1 / (1 + np.exp(-np.linspace(-4, 9, 66))), [1]]
)
"""The step lengths on offer. A sum cannot give a minimum, but it can say which are refused."""
_LEEWAY = 0.01
"""As a part of the gap."""
_STRICT_ERROR = 1e-4
_LEEWAY_LEFT = 1 - 0.9 * LADDER
"""A long step leaves a small gap, and so has less of it to spend."""
_LEAST_PRICE = 0.3
"""Under linear costs a marginal unit's multipliers are near 0, yet its bounds must not give way."""
_LONGEST_FALL = 2.0
_LEAST_PRODUCT = 0.1
"""Of a pair that was put back, as a part of what the step aimed at."""


class StepRule(NamedTuple):
    """How far a step may go. Among thousands of pairs, a few would otherwise hold up all."""

    reach: float
    """The part of the way to 0 that a slack or a multiplier may fall."""
    leeway: float = 0.0
    """Some may fall further and be put back, if the cost of doing so adds up to less than this."""
    price: float = 0.0
    """A typical multiplier."""

    @classmethod
    def strict(cls, error: float) -> StepRule:
        """Near the optimum a step may go nearer the bounds, or the gap could not shrink faster."""
        return cls(1 - min(max(10 * error, 1e-4), 5e-3))

    @classmethod
    def lenient(cls, error: float, gap: float, price: float) -> StepRule:
        """Near the optimum steps are long anyway, and get no leeway."""
        return cls(cls.strict(error).reach, _LEEWAY * gap * (error > _STRICT_ERROR), price)


@dataclass(frozen=True, eq=False)
class Pairs:
    """Complementary pairs, or a direction in which they move."""

    slack: Floats
    multiplier: Floats

    @property
    def products(self) -> Floats:
        return self.slack * self.multiplier

    def moved(self, direction: Pairs, primal: float, dual: float) -> Pairs:
        return Pairs(
            self.slack + primal * direction.slack, self.multiplier + dual * direction.multiplier
        )

    def blended(self, other: Pairs, weight: float) -> Pairs:
        return Pairs(
            (1 - weight) * self.slack + weight * other.slack,
            (1 - weight) * self.multiplier + weight * other.multiplier,
        )

    def unless(self, is_replaced: Bools, other: Pairs) -> Pairs:
        return Pairs(
            np.where(is_replaced, other.slack, self.slack),
            np.where(is_replaced, other.multiplier, self.multiplier),
        )

    def carried(self, origin: Ints) -> Pairs:
        """Into another program, for rows with two pairs each. New rows get NaN."""
        both = carried(np.reshape([self.slack, self.multiplier], (2, 2, -1)), origin)
        return Pairs(*both.reshape(2, -1))

    def second_order(self, direction: Pairs) -> Floats:
        """What Newton's method misses of the products. A fall far past 0 will never be taken."""
        slack = np.maximum(direction.slack, -_LONGEST_FALL * self.slack)
        return np.asarray(
            slack * np.maximum(direction.multiplier, -_LONGEST_FALL * self.multiplier)
        )

    def refused_steps(self, direction: Pairs, rule: StepRule) -> Bools:
        """Primal and dual × ladder: the steps that break the rule."""
        slack, multiplier = (self.slack, direction.slack), (self.multiplier, direction.multiplier)
        primal = _refused(*slack, *multiplier, _LEAST_PRICE * rule.price, rule)
        return np.array([primal, _refused(*multiplier, *slack, 0.0, rule)])

    def put_back(self, before: Pairs, reach: float, aimed_product: float) -> None:
        """Lift the pairs that have fallen too far. The next step mends the rows this breaks."""
        kept = np.array([self.slack / before.slack, self.multiplier / before.multiplier])
        fallen = np.flatnonzero(kept.min(axis=0) < 1 - reach)
        kept, was = kept[:, fallen], Pairs(before.slack[fallen], before.multiplier[fallen])
        least = np.minimum(_LEAST_PRODUCT * aimed_product / was.products, 1.0)
        larger = np.maximum(kept.max(axis=0), np.sqrt(least))
        smaller = np.maximum(kept.min(axis=0), least / larger)
        slack, multiplier = np.where(kept[0] > kept[1], [larger, smaller], [smaller, larger])
        self.slack[fallen], self.multiplier[fallen] = slack * was.slack, multiplier * was.multiplier


def _refused(
    values: Floats,
    changes: Floats,
    partners: Floats,
    partner_changes: Floats,
    least: float,
    rule: StepRule,
) -> Bools:
    """A value that is put back costs its lift times its partner, or times `least` if more."""
    change_rates = changes / values
    if not rule.leeway:
        return np.asarray(-change_rates.min(initial=0.0) * LADDER > rule.reach)
    fast = np.flatnonzero(change_rates < -rule.reach)
    falls = -change_rates[fast]
    weights = values[fast] * (partners[fast] + partner_changes[fast].clip(0.0)).clip(least)
    first_too_long = np.searchsorted(LADDER, rule.reach / falls)

    def added_up(terms: Floats) -> Floats:
        return np.cumsum(np.bincount(first_too_long, terms, len(LADDER)))

    cost = LADDER * added_up(weights * falls) - rule.reach * added_up(weights)
    return np.asarray(cost > rule.leeway * _LEEWAY_LEFT)


def longest_steps(refused: Bools) -> Floats:
    """The primal and the dual step."""
    return np.asarray(np.where(refused, 0.0, LADDER).max(axis=1))
