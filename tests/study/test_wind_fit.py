import datetime
from pathlib import Path

import numpy as np
import pytest
import yaml

from ccopf_agents.errors import InputError
from ccopf_agents.files.paths import locate
from ccopf_agents.study.load import load_study
from ccopf_agents.study.series.schema import SeriesFile
from ccopf_agents.study.wind import history as wind_history
from ccopf_agents.study.wind.fit import fit_wind
from tests.support.commands import ccopf
from tests.support.studies import nine_bus, refusal, wind, written

START = datetime.datetime(2024, 1, 1)


def read_history(forecast, actual, capacity_mw, **keys):
    files = [SeriesFile(file=str(path), **keys) for path in (forecast, actual or forecast)]
    return wind_history.read_history(*files, capacity_mw)


def table(path, header, columns, minutes=60):
    rows = [
        ",".join(map(str, [START + datetime.timedelta(minutes=minutes * i), *row]))
        for i, row in enumerate(np.column_stack(columns).round(4).tolist())
    ]
    return written(path, "\n".join([f"timestamp,{header}", *rows]))


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """Errors with σ of 2% and 4% in four hours of five, and three times that in the fifth."""
    rng, hours = np.random.default_rng(1), 24 * 200
    errors = rng.standard_normal((hours, 2)) * [0.02, 0.04]
    errors[rng.random(hours) < 0.2] *= 3
    columns = [np.full((hours, 2), [50, 100]), (0.5 + errors) * [100, 200]]
    header = "a_forecast,b_forecast,a_actual,b_actual"
    return table(tmp_path_factory.mktemp("wind") / "history.csv", header, columns)


def test_the_fit_finds_the_mixture_and_beats_one_gaussian_in_the_tail(history):
    fit = fit_wind(read_history(history, None, {"a": 100, "b": 200}), 3)
    (mixture,) = fit.error.mixtures
    assert mixture.weights == pytest.approx([0.8, 0.2], abs=0.06)
    deviations = np.sqrt(np.diagonal(mixture.covariances, axis1=1, axis2=2))
    assert deviations == pytest.approx(np.array([[0.02, 0.04], [0.06, 0.12]]), rel=0.12)
    assert fit.fitted_days == 160
    tail = [row for row in fit.exceedances if row.risk == 0.001]
    assert np.mean([row.mixture for row in tail]) < 0.003 < np.mean([row.gaussian for row in tail])


def test_a_study_takes_its_farms_from_the_written_file_by_name(history, tmp_path):
    arguments = ["fit-wind", history, "--capacity", "a=100", "--capacity", "b=200"]
    output = ccopf(*arguments, "--max-components", "2", cwd=tmp_path).stdout
    assert "200 held-out days" in output
    assert "single Gaussian" in output
    path = tmp_path / "wind_error.yaml"
    section = wind({"name": "b"}, {"name": "a"}) | {"error": path}
    error = load_study(nine_bus(wind=section)).federation.wind.error.mixtures[0]
    assert np.sqrt(np.diag(error.covariances[0])) == pytest.approx([0.04, 0.02], rel=0.12)
    assert "farm 'farm1' is not here" in refusal(nine_bus(wind=wind() | {"error": path}))
    assert "already exists" in ccopf(*arguments, cwd=tmp_path, expect=2).stderr
    written(path, path.read_text().replace("format_version: 1", "format_version: 3"))
    assert "Upgrade" in refusal(nine_bus(wind=section))


def test_finer_actuals_are_averaged_and_incomplete_periods_left_out(tmp_path):
    forecast = table(tmp_path / "f.csv", "North,South", [[10, 20, 30], [5, 5, 5]])
    actual = table(tmp_path / "a.csv", "north", [[10, 14, 20, np.nan, 20, 30]], minutes=30)
    history = read_history(forecast, actual, {"North": 50})
    assert history.errors[:, 0] == pytest.approx([0.04, -0.1])
    assert "1 periods are left out" in history.notes[-1]


@pytest.mark.parametrize(
    ("header", "error"), [("forecast,actual", 0.15), ("actual,forecast", -0.15)]
)
def test_a_column_that_is_filled_only_on_the_hour_is_hourly(tmp_path, header, error):
    columns = [np.tile([0.2, np.nan, np.nan, np.nan], 6), np.tile([0.2, 0.3, 0.4, 0.5], 6)]
    history = read_history(table(tmp_path / "h.csv", header, columns, minutes=15), None, None)
    assert history.errors[:, 0] == pytest.approx([error] * 6)
    assert "rows of 60 min" in history.readings[header.startswith("actual")]


@pytest.mark.parametrize(
    ("text", "farms"),
    [
        ("period,Forecast,Actual\n1,0.5,0.75\n", ("wind",)),
        ("period,forecast 309_W (pu),actual 309_W (pu)\n1,0.5,0.75\n", ("309_W",)),
        ("period,farm,forecast,actual\n1,x,0.5,0.75\n", ("x",)),
    ],
)
def test_layouts_of_one_file(tmp_path, text, farms):
    history = read_history(written(tmp_path / "h.csv", text), None, None)
    assert (history.farms, history.errors.tolist()) == (farms, [[0.25]])


@pytest.mark.parametrize(
    ("text", "capacity", "message"),
    [
        ("period,a_forecast,a_actual\n1,50,60\n", None, "--capacity a=MW"),
        ("period,a_forecast,a_actual\n1,0.5,0.6\n", 100.0, "leave out --capacity"),
        ("period,a_forecast,b_actual\n1,0.5,0.6\n", None, "no actuals for 'a'"),
        ("period,a,b\n1,0.5,0.6\n", None, "no column of forecasts"),
        ("period,forecast,actual\n1,0.5,0.6\n1,0.5,0.6\n", None, "repeated"),
        ("period,forecast,actual\n1,0.5,0.6\n", None, "too short"),
    ],
)
def test_refusals(tmp_path, text, capacity, message):
    with pytest.raises(InputError, match=message):
        fit_wind(read_history(written(tmp_path / "h.csv", text), None, capacity), 2)


def test_a_history_without_times_is_told_so(tmp_path):
    with pytest.raises(InputError, match="has no time column"):
        read_history(written(tmp_path / "h.csv", "a_forecast,a_actual\n1,2\n"), None, 9.0)


def test_columns_and_the_time_zone_can_be_named(tmp_path):
    hours = [START + datetime.timedelta(hours=hour) for hour in range(24 * 7)]
    rows = [f"{t},NO2,{40 + t.hour},{'n/e' if t == hours[5] else 50 + t.hour}" for t in hours]
    path = written(tmp_path / "h.csv", "\n".join(["MTU,Area,Day-ahead (MW),Actual (MW)", *rows]))
    arguments = ["fit-wind", path, "--capacity", "coast=100", "--max-components", "1"]
    advice = '--forecast-column "NO2 Day-ahead (MW)"'
    assert advice in ccopf(*arguments, cwd=tmp_path, expect=2).stderr
    arguments += ["--forecast-column", "Day-ahead (MW)", "--actual-column", "coast=Actual (MW)"]
    assert "1 periods are left" in ccopf(*arguments, "--time-zone", "CET", cwd=tmp_path).stdout
    fitted = yaml.safe_load((tmp_path / "wind_error.yaml").read_text())
    assert (fitted["format_version"], fitted["farms"]) == (1, ["coast"])
    assert fitted["error"][0]["mean"] == pytest.approx([0.1])


def test_files_are_paired_by_instant_across_zones_and_steps(tmp_path):
    forecast = table(tmp_path / "f.csv", "a", [np.full(30, 10)])
    minutes = [*range(0, 720, 60), *range(720, 1440, 15)]
    rows = [f"{START + datetime.timedelta(minutes=m)},{10 + m // 60}" for m in minutes]
    actual = written(tmp_path / "a.csv", "\n".join(["Time (UTC),a", *rows]))
    with pytest.raises(InputError, match="--time-zone"):
        read_history(forecast, actual, 100.0)
    history = read_history(forecast, actual, 100.0, time_zone="Europe/Berlin")
    assert history.errors[:, 0] == pytest.approx(np.arange(24) / 100)


def worst_five_percent(fit):
    return max(row.mixture for row in fit.exceedances if row.risk == 0.05 and "," in row.quantity)


def test_levels_follow_an_error_that_grows_with_the_forecast(tmp_path):
    rng = np.random.default_rng(2)
    forecast = rng.uniform(0, 0.6, 24 * 200)
    actual = forecast * (1 + 0.15 * rng.standard_normal(len(forecast)))
    history = read_history(
        table(tmp_path / "h.csv", "forecast,actual", [forecast, actual]), None, None
    )
    fit = fit_wind(history, 1, 6)
    assert fit.error.up_to == pytest.approx([0.1, 0.2, 0.3, 0.4, 0.5, 1], abs=0.02)
    assert worst_five_percent(fit) < 0.07 < 0.1 < worst_five_percent(fit_wind(history, 1))
    with pytest.raises(InputError, match="fewer --levels"):
        fit_wind(history, 1, 500)


@pytest.mark.slow
def test_six_levels_hold_in_any_weather_on_rts_gmlc():
    pytest.importorskip("dispatches_data")
    files = [
        locate(f"rts-gmlc:WIND/{name}_wind.csv", Path()) for name in ("DAY_AHEAD", "REAL_TIME")
    ]
    capacity_mw = {"309_WIND_1": 148.3, "317_WIND_1": 799.1, "303_WIND_1": 847, "122_WIND_1": 713.5}
    assert worst_five_percent(fit_wind(read_history(*files, capacity_mw), 8, 6)) < 0.07


def gaussian(variance):
    return [{"weight": 1, "mean": [0], "covariance": [[variance]]}]


def by_level(*tops):
    return {"by_level": [{"up_to": top, "error": gaussian(top / 100)} for top in tops]}


def with_error(error):
    farms = wind({"forecast": [0.1, 0.4, 0.9]}) | {"error": error}
    return nine_bus(load_profile=[1, 1, 1], wind=farms)


def variances(error):
    loaded = load_study(with_error(error)).federation.wind
    return [loaded.error.mixtures[i].covariances.item() for i in loaded.mixture_of_period]


def test_each_period_takes_its_own_error():
    assert variances({"by_period": [gaussian(v) for v in (0.3, 0.1, 0.2)]}) == [0.3, 0.1, 0.2]
    assert variances(by_level(0.4, 1)) == [0.004, 0.004, 0.01]


def test_the_frozen_file_of_version_2_opens():
    sample = Path(__file__).parents[1] / "formats/samples/version-2/wind_error.yaml"
    assert variances(sample) == [0.0004, 0.0025, 0.0025]


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (by_level(0.5, 0.5, 1), r"by_level[2].up_to: is 0.5, after 0.5"),
        (by_level(0.5, 0.9), "End the last level at 1"),
        (by_level(50, 100), "by_level[1].up_to"),
        ({"by_period": [gaussian(0.1)]}, "has 1 entries for 3 periods"),
        ({"by_period": [gaussian(0.1), gaussian(-1), gaussian(0.1)]}, "by_period[2][1].covariance"),
        (by_level(1) | {"by_period": [gaussian(0.1)] * 3}, "either"),
        ({"by_levels": []}, "Did you mean 'by_level'"),
    ],
)
def test_a_bad_varying_error_is_refused_at_its_key(error, message):
    assert message in refusal(with_error(error))
