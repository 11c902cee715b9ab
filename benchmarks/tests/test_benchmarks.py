"""The benchmarks notice a miss."""

from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks import bench
from benchmarks.measure import Measured
from ccopf_agents.run_folder.summary import Summary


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
