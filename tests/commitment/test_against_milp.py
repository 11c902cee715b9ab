"""Commitments on grids that no one chose, against the MILP of tests/reference."""

from contextlib import suppress

import numpy as np
import pytest

from ccopf_agents.errors import InfeasibleError, NoCommitmentError
from ccopf_agents.verify.constraints import all_constraints
from ccopf_agents.verify.operation import Operation
from ccopf_agents.verify.optimum import check_optimum
from tests.reference.commitment import least_cost
from tests.support.draws import seeds
from tests.support.federation import objective_of, solve
from tests.support.random_commitment import random_commitment_study


def assert_sound(study, results):
    """The reference agrees on what that commitment costs, and `verify` finds it feasible."""
    states = np.vstack([results[region.name].commitment for region in study.regions])
    cost = objective_of(results)
    assert cost == pytest.approx(least_cost(study, states), rel=1e-6)
    operation = Operation(study.federation, {r: results[r.name] for r in study.regions})
    assert not check_optimum(operation, all_constraints(operation, alone=False), cost, []).problems


@pytest.mark.parametrize("seed", seeds([2, 8, 9, 21, 41, 48], 100))
def test_the_central_milp_and_the_isos_turns(seed):
    study = random_commitment_study(seed)
    if (best := least_cost(study)) is None:
        with pytest.raises(InfeasibleError):
            solve(study, "central")
        with pytest.raises((InfeasibleError, NoCommitmentError)):
            solve(study, "secure-sum")
        return
    found = [solve(study, "central")]
    assert objective_of(found[0]) == pytest.approx(best, rel=1e-3)
    # The turns are a heuristic, which may find none. They must not call such a day infeasible.
    with suppress(NoCommitmentError):
        found.append(solve(study, "secure-sum"))
    for results in found:
        assert_sound(study, results)
        assert next(iter(results.values())).lower_bound <= best + 1e-7 * abs(best)


@pytest.mark.parametrize("seed", seeds([0], 10))
def test_with_quadratic_costs_and_margins(seed):
    study = random_commitment_study(seed, is_linear=False)
    try:
        found = [solve(study, method) for method in ("central", "secure-sum")]
    except InfeasibleError, NoCommitmentError:
        # No MILP states this problem, so the reference tries the commitment with all units on.
        available = [r.generators.is_available(study.federation.periods) for r in study.regions]
        assert least_cost(study, np.vstack(available)) is None
        assert seed != 0
        return
    for results in found:
        assert_sound(study, results)
        assert next(iter(results.values())).lower_bound <= min(map(objective_of, found)) * (
            1 + 1e-7
        )
