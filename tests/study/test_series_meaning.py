"""What a file's unit, zone and stamps are: as the study declares them, or as the file shows."""

from pathlib import Path

import numpy as np
import pytest
import yaml

from ccopf_agents.study.load import load_study
from tests.support.commands import ccopf
from tests.support.studies import nine_bus, refusal, total_load_mw, wind, written

SAMPLES = Path(__file__).parent / "series_samples"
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
