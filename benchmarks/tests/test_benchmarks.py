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


def test_the_first_release_is_skipped_where_git_lacks_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(bench, "FIRST_RELEASE", "0" * 40)
    sitting = bench.Bench(tmp_path, repeats=1)
    assert sitting.first_release is None
    assert sitting.report()
    assert "Skipped: the first release" in capsys.readouterr().out
