"""Optimised participation under mixtures, for which there is no convex reference."""

from dataclasses import replace

import numpy as np
import pytest

from ccopf_agents.errors import InfeasibleError
from ccopf_agents.model.wind import Mixture
from ccopf_agents.problem.margins.refiner import MarginRefiner
from ccopf_agents.study.load import load_study
from tests import reference
from tests.support.draws import feasible, seeds
from tests.support.federation import objective_of, solve, with_error
from tests.support.random_devices import random_device_study
from tests.support.studies import CONFIGS


def lumpy_study(seed):
    """Three rare, narrow components, of which any two pass the risk: far from convex."""
    rng = np.random.default_rng(seed)

    def lumpy(mixture):
        farms = mixture.means.shape[1]
        means = np.vstack([np.zeros(farms), rng.normal(0, 0.12, (3, farms))])
        return Mixture(
            np.array([0.88, 0.04, 0.04, 0.04]), means, np.array([1e-4 * np.eye(farms)] * 4)
        )

    return with_error(random_device_study(seed, optimised=True), lumpy)


def assert_safe_and_no_dearer(study, method):
    most = reference.cost_of(study, solve(study, "block", participation="proportional"))
    results = solve(study, method)
    assert reference.worst_violation_mw(study, results) < 1e-4
    assert objective_of(results) == pytest.approx(reference.cost_of(study, results), rel=1e-10)
    assert objective_of(results) <= most + 1e-8 * abs(most)


@pytest.mark.parametrize("seed", seeds([0, 1], 80))
def test_mixtures_hold_at_their_true_quantile_and_never_cost_more(seed):
    assert_safe_and_no_dearer(
        feasible(random_device_study, seed, optimised=True).study, "secure-sum"
    )


@pytest.mark.parametrize("seed", seeds(range(3), 60))
def test_mixtures_that_are_far_from_convex(seed):
    assert_safe_and_no_dearer(feasible(lumpy_study, seed).study, "central")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["central", "secure-sum"])
def test_polygons_reach_the_cone_programs_optimum_too(method, monkeypatch):
    make = MarginRefiner.__init__

    def with_polygons(self, *arguments):
        make(self, *arguments)
        self._centres = self._proportional

    monkeypatch.setattr(MarginRefiner, "__init__", with_polygons)
    study = load_study(CONFIGS / "ieee39_optimised.yaml")
    results = solve(study, method)
    assert objective_of(results) == pytest.approx(538839.28351, rel=1e-8)
    assert reference.worst_violation_mw(study, results) < 1e-4


@pytest.mark.parametrize("method", ["central", "secure-sum"])
def test_a_study_that_only_optimised_shares_can_solve(method):
    """Generator 1 hangs on branch 1, which is rated just above its minimum output."""
    farm = {"name": "w", "bus": 5, "capacity_mw": 100, "forecast": [0.5]}
    error = [
        {"weight": 0.8, "mean": [0.02], "covariance": [[0.002]]},
        {"weight": 0.2, "mean": [-0.08], "covariance": [[0.01]]},
    ]
    keys = {"case": "case9", "regions": 3, "power_flow": "dc", "balancing": "shared"}
    keys |= {"wind": {"farms": [farm], "error": error}, "limits": {"ratings_mw": {1: 10.5}}}
    study = load_study(keys)
    with pytest.raises(InfeasibleError):
        solve(study, method)
    study = replace(study, federation=replace(study.federation, participation="optimised"))
    results = solve(study, method)
    assert reference.worst_violation_mw(study, results) < 1e-4
    [share] = [
        results[r.name].reserves.share[r.generators.number == 1]
        for r in study.regions
        if 1 in r.generators.number
    ]
    assert share < 0.02
