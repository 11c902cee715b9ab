"""The benchmark of RTS-GMLC's year reads the right days, and counts what it says."""

import csv
from pathlib import Path

import numpy as np
import pytest

from benchmarks import year
from benchmarks.year_days import STUDY, date_of, read_days
from benchmarks.year_replay import delivered_errors, replay
from ccopf_agents.files.paths import locate
from ccopf_agents.formats.region_file import region_bytes
from ccopf_agents.study.load import load_study
from ccopf_agents.verify.constraints import all_constraints
from tests.support.studies import nine_bus, wind
from tests.verify.schedules import operation_of


def test_the_replay_counts_by_hand():
    """The error's deviation is 5 MW: the margin on branch 8 is for 8.2 MW, the reserve 11.6 MW."""
    keys = {"load_profile": [1] * 4, "wind": wind({"forecast": [0.5] * 4})}
    keys |= {"balancing": "shared", "risk": {"balance": 0.01}, "limits": {"ratings_mw": {8: 55}}}
    operation = operation_of(load_study(nine_bus(**keys)))
    errors_mw = np.array([[-12, -8.5, -8, 12]])
    assert replay(operation, all_constraints(operation), errors_mw / 50) == {
        "hours": 4,
        "binding": 4,
        "binding_broken": 2,
        "hours_overloaded": 2,
        "hours_short_up": 1,
        "hours_short_down": 1,
    }


def test_a_curtailed_farm_never_gives_less_than_nothing():
    """The load takes 33 MW more than the units' minimum, of a forecast of 50 MW."""
    farm = wind({"forecast": [1, 1]}, covariance=[[0]]) | {"curtailment_cost": 0}
    study = load_study(nine_bus(load_profile=[0.2] * 2, wind=farm, balancing="shared"))
    errors = delivered_errors(operation_of(study), np.array([[-0.9, -0.1]]))
    assert 50 * errors[0] == pytest.approx([-33, -5])


@pytest.mark.slow
def test_a_day_cut_from_many_is_that_of_the_day_option():
    _, day = read_days([90, 101])
    single = load_study(STUDY, {"day": date_of(101)})
    assert list(map(region_bytes, day.study.regions)) == list(map(region_bytes, single.regions))
    farms = single.federation.wind
    assert np.array_equal(day.study.federation.wind.forecast, farms.forecast)

    rows = csv.DictReader(locate("rts-gmlc:WIND/REAL_TIME_wind.csv", Path()).read_text().split())
    april_10 = [row for row in rows if (int(row["Month"]), int(row["Day"])) == (4, 10)]
    real_mw = np.array([[float(row[name]) for row in april_10] for name in farms.names])
    expected = real_mw.reshape(4, 24, 12).mean(axis=2) / farms.capacity_mw[:, None]
    np.testing.assert_allclose(farms.forecast + day.real_errors, expected, atol=1e-12)


@pytest.mark.slow
def test_a_second_run_solves_nothing_and_prints_the_same(tmp_path, capsys):
    arguments = ["--days", "210", "--folder", str(tmp_path)]
    assert year.main(arguments) == 0
    first = capsys.readouterr()
    assert first.out.count("| 1 of 1 |") == len(year.VARIANTS)
    assert year.main(arguments) == 0
    assert capsys.readouterr() == (first.out, "")
