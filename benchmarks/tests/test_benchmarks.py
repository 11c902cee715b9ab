"""The benchmarks compare methods that are right, and notice a miss."""

from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks import apc, bench
from benchmarks.measure import Measured
from benchmarks.paper import by_masks
from ccopf_agents.run_folder.summary import Summary

MATRIX = np.random.default_rng(0).standard_normal((18, 18))
BLOCKS = MATRIX.reshape(9, 2, 18)


def test_apc_converges_at_its_optimal_rate():
    best = apc.optimal_parameters(BLOCKS)
    count = int(np.log(1e-10) / np.log(best.rate))

    def error(parameters):
        joint = next(islice(apc.iterates(BLOCKS, parameters), count, None))
        return np.abs(joint - np.linalg.inv(MATRIX)).max()

    assert error(best) < 1e-6
    assert error(best) < error(best._replace(gamma=0.98 * best.gamma))
    assert error(best) < error(best._replace(eta=0.98 * best.eta))


def test_the_masked_inverse_is_the_inverse():
    np.testing.assert_allclose(by_masks(BLOCKS)[0], np.linalg.inv(MATRIX), atol=1e-11)


def measured(cost):
    summary = Summary(scope="federation", name="", status="optimal", protocol="", objective=cost)
    return SimpleNamespace(run=lambda: Measured(1.0, 1.0, summary))


@pytest.mark.parametrize(
    ("ratio", "cost", "holds"),
    [(2.0, 100.0, True), (2.1, 100.0, False), (np.nan, 100.0, False), (1.0, 100.00001, False)],
)
def test_a_missed_target_or_another_cost_fails_the_benchmark(tmp_path, capsys, ratio, cost, holds):
    sitting = bench.Bench(tmp_path, repeats=1)
    sitting.measure("day", {"ours": measured(cost), "theirs": measured(100.0)})
    sitting.note("day", "Ratio", ratio, 2)
    assert sitting.report() == holds
    assert ("Missed: " in capsys.readouterr().out) != holds


def test_a_command_that_is_measured_twice_is_listed_once(tmp_path):
    sitting = bench.Bench(tmp_path, repeats=1)
    for rival in "one", "two":
        sitting.measure("day", {"ours": measured(100.0), rival: measured(100.0)})
    assert [command for _, command, _ in sitting.runs] == ["ours", "one", "two"]
