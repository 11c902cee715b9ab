"""Each device's structured Newton system against a dense inverse."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import block_diag

from ccopf_agents.model.network import build_network
from ccopf_agents.model.region import merge_regions
from ccopf_agents.problem.formulation import Formulation, own_range
from ccopf_agents.problem.shedding.refiner import all_standby, ports_with
from ccopf_agents.solvers.band import BandFactor
from tests.support.random_devices import random_device_study


def assert_dense_algebra(variables, rng):
    weights = 10 ** rng.uniform(-2, 2, len(variables.lower))
    rows = variables.rows.toarray()
    hessian = np.diag(0.5 * variables.curvature + 1e-3) + rows.T @ (weights[:, None] * rows)
    variables.factor(0.5, weights, 1e-3)
    rhs = rng.normal(size=len(variables.linear))
    assert hessian @ variables.solve(rhs) == pytest.approx(rhs, abs=1e-8)

    periods = variables.fixed.shape[1]
    period = np.repeat(np.arange(periods), 2)
    by_port = rng.normal(size=(len(period), len(variables.ports)))
    by_output = by_port[:, :, None] * np.eye(periods)[period, None]
    coupling = by_output.reshape(len(period), -1) @ variables.output
    expected = coupling @ np.linalg.solve(hessian, coupling.T)
    for count in range(1, min(periods, 4) + 1):
        groups = [np.flatnonzero(period * count // periods == n) for n in range(count)]
        band = variables.schur(by_port, period, groups)
        lower = block_diag(*map(np.tril, band.blocks))
        for (earlier, later), join in zip(pairwise(groups), band.joins, strict=True):
            lower[np.ix_(later, earlier)] = join
        # Up to two groups are exact. With more, the rows of one period still are.
        exact = np.tri(len(period), dtype=bool) & ((count <= 2) | (period[:, None] == period))
        size = np.abs(expected).max()
        assert lower[exact] == pytest.approx(expected[exact], abs=1e-7 * size)
        matrix = lower + np.tril(lower, -1).T + 1e-6 * size * np.eye(len(period))
        assert np.linalg.eigvalsh(matrix).min() > 0
        for block in band.blocks:
            block += 1e-6 * size * np.eye(len(block))
        rhs = rng.normal(size=len(period))
        assert matrix @ BandFactor(band).solve(rhs) == pytest.approx(rhs, abs=1e-6)


@pytest.mark.parametrize("seed", range(16))
def test_all_devices_together(seed):
    study = random_device_study(seed, optimised=seed % 2 == 1)
    merged, federation = merge_regions(study.regions), study.federation
    network = build_network(merged, federation.power_flow)
    # The algebra does not depend on whether the reserve can be held, so there is range to spare.
    ranges = own_range(merged, federation)
    ranges["range_mw"] += federation.reserve_scale_mw
    formulation = Formulation(merged, federation, network, ranges)
    variables = ports_with(formulation, all_standby(formulation)).variables
    assert_dense_algebra(variables, np.random.default_rng(seed))
