"""Step lengths, against trying each one."""

import numpy as np
import pytest

from ccopf_agents.solvers.pairs import LADDER, Pairs, StepRule, longest_steps


def point_and_direction(seed, count=200):
    rng = np.random.default_rng(seed)
    values = 10 ** rng.uniform(-2, 2, (2, count))
    return Pairs(*values), Pairs(*values * rng.standard_t(2, values.shape))


@pytest.mark.parametrize("seed", range(5))
def test_a_strict_step_is_the_longest_that_keeps_every_pair_off_its_bound(seed):
    point, direction = point_and_direction(seed)
    rule = StepRule.strict(1.0)
    steps = longest_steps(point.refused_steps(direction, rule))
    longer = LADDER[np.searchsorted(LADDER, steps) + 1]
    for name in "slack", "multiplier":
        least = (1 - rule.reach) * getattr(point, name)
        assert (getattr(point.moved(direction, *steps), name) >= least).all()
        assert (getattr(point.moved(direction, *longer), name) < least).any()


@pytest.mark.parametrize("seed", range(5))
def test_a_lenient_step_is_longer_and_leaves_every_pair_positive(seed):
    point, direction = point_and_direction(seed)
    rule = StepRule.lenient(1.0, point.products.sum(), 1.0)
    steps = longest_steps(point.refused_steps(direction, rule))
    strict = longest_steps(point.refused_steps(direction, StepRule.strict(1.0)))
    assert (steps >= strict).all()
    assert steps.sum() > strict.sum()

    moved, lifted = point.moved(direction, *steps), point.moved(direction, *steps)
    lifted.put_back(point, rule.reach, point.products.mean())
    assert min(moved.slack.min(), moved.multiplier.min()) < 0
    assert min(lifted.slack.min(), lifted.multiplier.min()) > 0
    kept = np.minimum(moved.slack / point.slack, moved.multiplier / point.multiplier)
    is_inside = kept >= 1 - rule.reach
    assert (lifted.products == moved.products)[is_inside].all()


def test_a_bound_with_no_price_on_it_does_not_give_way_for_nothing():
    """As for a marginal unit with linear costs: 50 MW from its bound, and asked to move by 500."""
    point, direction = Pairs(np.array([50.0]), np.array([1e-9])), Pairs(*np.array([[-500.0], [0]]))
    rule = StepRule.lenient(error=1e-3, gap=100.0, price=30.0)
    primal, _ = longest_steps(point.refused_steps(direction, rule))
    assert 40 < 500 * primal < 51


def test_near_the_optimum_no_pair_may_pass_its_bound():
    point, direction = point_and_direction(0)
    rule = StepRule.lenient(1e-6, 1e9, 1.0)
    moved = point.moved(direction, *longest_steps(point.refused_steps(direction, rule)))
    assert min(moved.slack.min(), moved.multiplier.min()) > 0
