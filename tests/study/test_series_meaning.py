"""What a file's unit, zone and stamps are: as the study declares them, or as the file shows."""

import datetime
from pathlib import Path

import numpy as np
import pytest
import yaml

from ccopf_agents.study.load import load_study
from tests.support.commands import ccopf
from tests.support.studies import nine_bus, refusal, total_load_mw, wind, written

SAMPLES = Path(__file__).parent / "series_samples"
HOUR = datetime.timedelta(hours=1)
CHICAGO, COPENHAGEN = {"time_zone": "America/Chicago"}, {"time_zone": "Europe/Copenhagen"}


def sample(name, column, **keys):
    return {"file": str(SAMPLES / f"{name}.csv"), "column": column, **keys}


def energy_mwh(study):
    return total_load_mw(study).sum() * study.federation.period_hours


def availability_mw(study):
    """Of generator 1, whose Pmax is 250 MW."""
    return study.regions[0].generators.availability_mw[0]


@pytest.mark.parametrize(
    ("name", "column", "keys", "day", "expected_mwh"),
    [
        ("dates-as-serial-numbers", "load", {}, None, 32_120.75),
        ("dst-suffix-on-another-day", "ERCOT", CHICAGO, "2024-11-02", 26_083),
        ("end-named-in-second-column", "MTLF", CHICAGO, "2024-06-14", 30_108),
        ("percent-in-name-of-mw-column", "Forecast 90% quantile (MW)", {}, None, 215),
        ("settlement-date-is-an-end", "TOTALDEMAND", {"stamps": "end"}, "2024-03-02", 36_146),
        ("time-of-publishing", "Load Forecast", {}, "2024-03-05", 3_252),
        ("unit-mwh-joined", "GrossConsumptionMWh", {}, None, 128_483),
        ("unit-of-ten-mw", "実績(万kW)", {}, None, 74_760),
        ("units-row-kw", "Load", {}, None, 2_608.3),
        ("utc-header-on-25-hour-day", "GrossConsumptionMWh", COPENHAGEN, "2024-10-27", 31_447),
        ("utc-in-joined-header", "GrossConsumptionMWh", COPENHAGEN, "2024-06-14", 30_108),
    ],
)
def test_a_sample_gives_its_energy(name, column, keys, day, expected_mwh):
    study = load_study(nine_bus(load_profile=sample(name, column, **keys)), {"day": day})
    assert energy_mwh(study) == pytest.approx(expected_mwh)


@pytest.mark.parametrize(
    ("name", "column", "expected_mw"),
    [
        ("availability-in-percent", "generator 1", [50, 125, 225]),
        ("two-header-rows", "Solar", [20, 50, 90]),
        ("two-header-rows", "Hydro Pumped Storage Actual Consumption", [1, 1, 1]),
        ("two-header-rows", ["Solar", "Biomass"], [25, 55, 95]),
        ("unit-kw-suffix", "p_kw", [20, 50, 90]),
    ],
)
def test_a_sample_gives_its_availability(name, column, expected_mw):
    study = load_study(nine_bus(load_profile=[1, 1, 1], availability_mw={1: sample(name, column)}))
    assert availability_mw(study) == pytest.approx(expected_mw)


def test_a_comment_gives_the_unit_and_each_columns_zone(tmp_path):
    load_mw = 40 + 3 * np.arange(24)
    rows = [f"2019-06-02T{hour:02}:00+02:00,{mw}" for hour, mw in enumerate(load_mw)]
    load = written(tmp_path / "load.csv", "\n".join(["time,load_mw", *rows]))
    solar = {1: sample("unit-in-comment", "electricity")}
    study = load_study(nine_bus(load_profile=load, day="2019-06-02", availability_mw=solar))
    solar_mw = np.minimum(availability_mw(study), load_mw)
    assert (10 * solar_mw + 50 * (load_mw - solar_mw)).sum() == pytest.approx(65_960)


def test_a_generator_table_may_have_a_row_of_units(tmp_path):
    text = "generator,bus,p_max_mw,cost_linear\n,,MW,$/MWh\n1,1,200,5\n2,2,200,5\n3,3,200,5\n"
    study = load_study(nine_bus(generators=written(tmp_path / "units.csv", text)))
    assert [mw for region in study.regions for mw in region.generators.p_max_mw] == [200] * 3


def test_the_line_that_a_refusal_shows_can_be_pasted():
    profile = sample("settlement-date-is-an-end", "TOTALDEMAND")
    study = nine_bus(load_profile=profile, day="2024-03-02")
    line = yaml.safe_load(refusal(study).split("like this: ")[1])
    assert energy_mwh(load_study(study | line)) == pytest.approx(36_146)


@pytest.mark.parametrize(
    ("unit", "expected_mw"),
    [("kW", 0.05), ("MW", 50), ("GW", 5e4), ("kWh", 0.2), ("MWh", 200), ("GWh", 2e5), ("%", 157.5)],
)
def test_a_declared_unit_overrules_the_header(tmp_path, unit, expected_mw):
    path = written(tmp_path / "load.csv", "time,Load (TW)\n00:00,50\n00:15,50\n")
    profile = {"file": path, "column": "Load (TW)", "unit": unit}
    assert total_load_mw(load_study(nine_bus(load_profile=profile))) == pytest.approx(expected_mw)


@pytest.mark.parametrize("key", ["forecast", "forecast_mw"])
def test_a_forecast_takes_the_keys(tmp_path, key):
    path = written(tmp_path / "wind.csv", "period,east,west\n1,10000,15000\n")
    farms = wind({"forecast": None, key: {"file": path, "column": ["east", "west"], "unit": "kW"}})
    assert load_study(nine_bus(wind=farms)).federation.wind.forecast.item() == pytest.approx(0.5)


def test_a_series_far_out_of_scale_gets_a_warning(tmp_path):
    path = written(tmp_path / "load.csv", "period,load_mw\n1,315000\n")
    (warning,) = load_study(nine_bus(load_profile=path)).warnings
    assert "1,000 times the case's load" in warning
    assert not load_study(nine_bus(load_profile={"file": path, "unit": "kW"})).warnings


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_command_says_how_each_file_was_read(tmp_path, command):
    text = "Interval End (CET),Load [kWh]\n2024-03-14 00:30,100000\n2024-03-14 01:00,150000\n"
    written(tmp_path / "load.csv", text)
    study = nine_bus(load_profile={"file": "load.csv", "column": "Load [kWh]"})
    written(tmp_path / "study.yaml", yaml.safe_dump(study))
    done = ccopf(command, "study.yaml", cwd=tmp_path)
    assert (
        "load.csv: 'Load [kWh]' in kWh; rows of 30 min; 'Interval End (CET)' as ends; "
        "Europe/Brussels; first 2024-03-14 00:00 UTC+01:00, last 2024-03-14 00:30 UTC+01:00; "
        "200.00 to 300.00 MW.\n"
    ) in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("header", "expected_mw"),
    [
        ("Load in kilowatts", 0.1),
        ("Last in Kilowattstunden", 0.2),
        ("Load (megawatt hours)", 200),
        ("Load (MW·h)", 200),
        ("Load (ＭＷｈ)", 200),
        ("load_kwh_per_h", 0.1),
        ("load_wh", 0.0002),
        ("Load (K W)", 0.1),
        ("load_k_wh", 0.2),
        ("Load M Wh", 200),
        ("Load in kilo watts", 0.1),
        ("load_mega_watt_hours", 200),
        ("OnshoreWindLt50kW_MWh", 200),
        ("Load (kWatt)", 0.1),
        ("Load (MW x 10)", None),
        ("Load (MU)", None),
        ("Load [10^3 kW]", None),
        ("Load (kVA)", None),
    ],
)
def test_a_unit_in_a_name_is_converted_or_asked_for(tmp_path, header, expected_mw):
    path = written(tmp_path / "load.csv", f"time,{header}\n00:00,100\n00:30,100\n")
    study = nine_bus(load_profile={"file": str(path), "column": header})
    if expected_mw is None:
        assert "unit: " in refusal(study)
    else:
        assert total_load_mw(load_study(study)) == pytest.approx(expected_mw)


@pytest.mark.parametrize(
    ("text", "expected_mw"),
    [
        ("period,Load,Unit\n1,100,kW\n2,200,kW", [0.1, 0.2]),
        ("Report for KW 12\nperiod,Load\n1,100\n2,200", [100, 200]),
        ("period,Load\n1,45000\n2,45000.5\n3,45001", [45_000, 45_000.5, 45_001]),
    ],
    ids=["a column of units", "a week's number", "values like serial dates"],
)
def test_signs_beside_the_header(tmp_path, text, expected_mw):
    profile = {"file": written(tmp_path / "load.csv", text), "column": "Load"}
    assert total_load_mw(load_study(nine_bus(load_profile=profile))) == pytest.approx(expected_mw)


def test_a_name_and_a_row_of_units_must_agree(tmp_path):
    path = written(tmp_path / "load.csv", "period,load (MW)\n,kW\n1,100\n")
    assert 'unit: "kW"' in refusal(nine_bus(load_profile=path))


@pytest.mark.parametrize(
    ("second_row", "message"),
    [(",kW,$/MWh", "unit 'kW'"), (",MW,ct/kWh", "unit 'ct/kWh'"), ("solar,big,low", "line 2")],
)
def test_a_generator_table_is_not_converted_and_loses_no_row(tmp_path, second_row, message):
    path = written(tmp_path / "units.csv", f"generator,p_max_mw,cost_linear\n{second_row}\n1,2,5\n")
    assert message in refusal(nine_bus(generators=path))


def three_days(header, times):
    """Hourly loads from 100 MW up, so that 2 January begins with 124 MW."""
    hours = [datetime.datetime(2024, 1, 1) + row * HOUR for row in range(72)]
    return "\n".join([f"{header},load_mw", *(f"{times(t)},{100 + i}" for i, t in enumerate(hours))])


def second_day(tmp_path, text, **keys):
    profile = {"file": str(written(tmp_path / "load.csv", text)), **keys}
    return nine_bus(load_profile=profile, day="2024-01-02")


@pytest.mark.parametrize(
    "header", ["time (Z)", "Zulu time", "time (+00:00)", "# Coordinated Universal Time\ntime"]
)
def test_other_names_of_utc(tmp_path, header):
    study = second_day(tmp_path, three_days(header, str), time_zone="Europe/Berlin")
    assert total_load_mw(load_study(study)) == pytest.approx(range(123, 147))


def test_a_clock_that_differs_from_the_date_and_hour_is_asked_about(tmp_path):
    text = three_days("Run,Date,Hour", lambda t: f"{t - 6 * HOUR},{t.date()},{t.hour + 1}")
    assert 'time_column: "Hour"' in refusal(second_day(tmp_path, text))
    study = second_day(tmp_path, text, time_column="Hour")
    assert total_load_mw(load_study(study)) == pytest.approx(range(124, 148))


@pytest.mark.parametrize(
    ("is_counted", "row"),
    [
        (False, "2024-01-03 05:00:00+01:00,1"),
        (False, "2024-01-03 05:00:00,5%"),
        (False, "2024-01-03 05:00:00,1,checked"),
        (False, "2024-01-03 24:00:00,1"),
        (False, "time,load_mw"),
        (True, "2024-01-03,6A,1"),
    ],
)
def test_an_odd_row_on_another_day_does_no_harm(tmp_path, is_counted, row):
    counted = three_days("Date,Hour", lambda t: f"{t.date()},{t.hour + 1}")
    lines = (counted if is_counted else three_days("time", str)).splitlines()
    lines[54] = row
    study = second_day(tmp_path, "\n".join(lines))
    assert total_load_mw(load_study(study)) == pytest.approx(range(124, 148))


def test_a_column_that_is_not_read_as_load_is_noted(tmp_path):
    path = written(tmp_path / "load.csv", "period,north,south,losses\n1,100,200,5\n")
    assert "not read as load: column 'losses'" in load_study(nine_bus(load_profile=path)).notes[0]


def test_fit_wind_takes_the_keys_for_each_file(tmp_path):
    """The actuals are kWh in hours that are stamped at their ends, and 2 MW over the forecast."""
    rng = np.random.default_rng(0)
    forecast_mw = rng.uniform(10, 80, 24 * 10)
    actual_mw = forecast_mw + rng.normal(2, 0.1, len(forecast_mw))
    starts = [datetime.datetime(2024, 1, 1) + row * HOUR for row in range(len(forecast_mw))]
    rows = [f"{t - 24 * HOUR},{t},{mw}" for t, mw in zip(starts, forecast_mw, strict=True)]
    written(tmp_path / "f.csv", "\n".join(["run,valid,coast", *rows]))
    rows = [f"{t + HOUR},{400 * mw},{600 * mw}" for t, mw in zip(starts, actual_mw, strict=True)]
    written(tmp_path / "a.csv", "\n".join(["read,east,west", *rows]))
    options = (
        "--unit MW --unit kWh --time-column valid --time-column read --stamps start --stamps end "
        "--actual-column coast=east --actual-column coast=west --capacity coast=100"
    )
    done = ccopf(
        "fit-wind", "f.csv", "a.csv", *options.split(), "--max-components", 1, cwd=tmp_path
    )
    assert "'east' in kWh, 'west' in kWh; rows of 60 min; 'read' as ends" in done.stdout
    (error,) = yaml.safe_load((tmp_path / "wind_error.yaml").read_text())["error"]
    assert error["mean"] == pytest.approx([0.02], abs=3e-4)
    assert error["covariance"][0][0] < 0.002**2
