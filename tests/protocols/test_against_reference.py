"""Devices and optimised shares against the CVXPY reference, on grids that no one chose."""

import pytest

from ccopf_agents.errors import InfeasibleError
from tests import reference
from tests.support.draws import draws, seeds
from tests.support.federation import objective_of, solve
from tests.support.random_devices import DEVICE_USES, random_device_study

QUICK_SEEDS = [0, 1, 2, 4, 5, 7]


def assert_each_draw(drawn, method, tolerance):
    *infeasible, (study, optimum) = drawn
    for draw in infeasible:
        with pytest.raises(InfeasibleError):
            solve(draw.study, method)
    results = solve(study, method)
    assert objective_of(results) == pytest.approx(optimum.objective, rel=tolerance)
    assert reference.cost_of(study, results) == pytest.approx(objective_of(results), rel=1e-10)
    assert reference.worst_violation_mw(study, results) < 1e-4


def test_the_quick_seeds_use_each_device_and_meet_an_infeasible_grid():
    optima = [draw.optimum for seed in QUICK_SEEDS for draw in draws(random_device_study, seed)]
    assert None in optima
    assert sum(optimum.binding_limits > 0 for optimum in optima if optimum) > 3
    for kind, column in DEVICE_USES.items():
        assert any(o.devices[kind][column].max() > 0.01 for o in optima if o and kind in o.devices)


@pytest.mark.parametrize("method", ["central", "block", "secure-sum", "te"])
@pytest.mark.parametrize("seed", seeds(QUICK_SEEDS, 300))
def test_random_devices(seed, method):
    assert_each_draw(draws(random_device_study, seed), method, 1e-8)


@pytest.mark.parametrize("seed", seeds([], 12))
def test_random_devices_over_long_horizons(seed):
    assert_each_draw(draws(random_device_study, seed, periods=56), "secure-sum", 1e-8)


@pytest.mark.parametrize("method", ["central", "secure-sum"])
@pytest.mark.parametrize("seed", seeds([0, 1], 150))
def test_optimised_shares_are_the_cone_programs(seed, method):
    assert_each_draw(draws(random_device_study, seed, optimised=True, gaussian=True), method, 1e-6)


@pytest.mark.parametrize("method", ["central", "secure-sum"])
def test_optimised_shares_find_nothing_where_the_cone_program_does_not(method):
    study = random_device_study(3, optimised=True, gaussian=True)
    assert reference.solve(study) is None
    with pytest.raises(InfeasibleError):
        solve(study, method)
