"""Bounds that nearly meet, at any scale, and costs that tie."""

import numpy as np
import pytest

from ccopf_agents.errors import InfeasibleError
from tests import reference
from tests.support.draws import draws, feasible, seeds
from tests.support.federation import objective_of, solve
from tests.support.narrow_bounds import weather_day, with_narrow_bounds
from tests.support.random_devices import random_device_study


def narrow_study(seed):
    return with_narrow_bounds(feasible(random_device_study, seed).study, seed)


@pytest.mark.parametrize("method", ["central", "block", "secure-sum", "te"])
@pytest.mark.parametrize("seed", seeds([0, 1], 40))
def test_every_device_with_bounds_from_a_microwatt_apart(seed, method):
    *infeasible, (study, optimum) = draws(narrow_study, seed)
    for draw in infeasible:
        with pytest.raises(InfeasibleError):
            solve(draw.study, method)
    results = solve(study, method)
    # The reference overruns such bounds a little, and knows what that is worth.
    assert objective_of(results) == pytest.approx(optimum.objective, rel=1e-8, abs=optimum.owed)
    assert reference.cost_of(study, results) == pytest.approx(objective_of(results), rel=1e-10)
    assert reference.worst_violation_mw(study, results) < 1e-4


@pytest.fixture(scope="module")
def congested():
    study = weather_day()
    return study, reference.solve(study)


def test_the_weather_day_is_congested_and_has_tiny_availabilities(congested):
    study, optimum = congested
    available_mw = np.vstack([region.generators.availability_mw for region in study.regions])
    assert np.count_nonzero((available_mw > 0) & (available_mw < 1e-3)) > 100
    assert optimum.binding_limits > 10
    assert optimum.devices["storage"]["charge_mw"].max() > 10


@pytest.mark.parametrize(
    "method", [pytest.param("central", marks=pytest.mark.slow), "block", "secure-sum"]
)
def test_a_congested_day_with_availabilities_from_weather(congested, method):
    study, optimum = congested
    results = solve(study, method)
    assert objective_of(results) == pytest.approx(optimum.objective, rel=1e-8)
    assert reference.worst_violation_mw(study, results) < 1e-4
