"""Results speak of the study's own dates and names, and a name stays with its ISO."""

import json
from datetime import datetime
from pathlib import Path

import pandas as pd
import pytest
from scipy.io import savemat

import ccopf_agents as api
from ccopf_agents.formats.federation_file import read_federation
from ccopf_agents.formats.own_region import build_region
from ccopf_agents.formats.region_file import parse_region, region_bytes
from ccopf_agents.study.load import load_study
from tests.support import pandapower_net
from tests.support.commands import ccopf
from tests.support.studies import (
    UNIT_NAMES,
    dated_and_named,
    nine_bus,
    refusal,
    triangle,
    written,
)

SAMPLE = Path(__file__).parents[1] / "formats/samples/version-3/dated"
TRIANGLE = {"regions": {"a": [10], "b": [20, 30]}, "power_flow": "dc"}


@pytest.mark.parametrize(
    ("start", "step", "periods", "zone"),
    [
        ("2024-02-28 06:00", "h", 50, None),
        ("2023-12-31 23:00", "5min", 30, "UTC"),
        ("2024-03-30 12:00", "h", 30, "Europe/Berlin"),
        ("2024-11-03 00:00", "15min", 100, "America/New_York"),
    ],
)
def test_the_times_are_those_of_the_series(tmp_path, start, step, periods, zone):
    study = api.load_study(dated_and_named(tmp_path, periods, start, step, zone))
    run, times = api.run_central(study, tmp_path / "run"), pd.read_csv(tmp_path / "load.csv").time
    assert [str(time) for time in study.times] == list(map(str, run.times)) == list(times)
    wanted = pd.date_range(start, periods=periods, freq=step, tz=zone)
    frame = run.prices.where(bus=5).to_frame()
    assert frame.time.dtype.kind == "M"
    assert list(frame.time) == list(wanted)
    for summary in run.folder.rglob("summary.json"):
        assert json.loads(summary.read_text())["start"] == wanted[0].isoformat()


def test_a_day_is_dated_as_it_was_picked(tmp_path):
    study = dated_and_named(tmp_path, day="2024-03-15")
    assert api.load_study(study).times[::23] == (datetime(2024, 3, 15), datetime(2024, 3, 15, 23))
    message = refusal(study | {"start": "2024-03-16"})
    assert "start: period 1 begins at 2024-03-15 00:00:00 in the series" in message


def test_lists_are_dated_by_start_or_not_at_all(tmp_path):
    study = nine_bus(load_profile=[1, 0.9], period_hours=0.5)
    assert api.load_study(study, start="2024-03-14 06:00").times[1] == datetime(2024, 3, 14, 6, 30)
    run = api.run_central(api.load_study(study), tmp_path)
    assert (run.times, json.loads((tmp_path / "summary.json").read_text())["start"]) == ((), None)
    assert list(run.dispatch.to_frame()) == ["iso", "period", "generator", "bus", "p_mw"]
    for keys, words in (
        ({"start": "14.3.2024"}, "start: should be a date and time such as"),
        ({"start": "9999-12-31 23:59"}, "run off the calendar"),
        ({"start": "2024-03-14", "clock_changes": ["2024-03-31T03:00+02:00"]}, "need a UTC offset"),
    ):
        assert words in refusal(study | keys)


def test_a_name_reaches_the_tables_and_no_other_iso(tmp_path):
    study = api.load_study(dated_and_named(tmp_path, 3, protocol="secure-sum"))
    run = api.run_federation(study, tmp_path / "run", record=True)
    frame = run.dispatch.to_frame()
    assert dict(zip(frame.generator, frame.name, strict=True)) == dict(enumerate(UNIT_NAMES, 1))
    one = run.dispatch.where(name=UNIT_NAMES[1], time=datetime(2024, 3, 14, 1))
    assert (one.generator.tolist(), one.period.tolist()) == ([2], [2])
    on_disk = pd.read_csv(run.isos["north"].folder / "dispatch.csv")
    assert list(on_disk) == ["period", "generator", "bus", "p_mw"]
    files = [path for path in run.folder.rglob("*") if path.is_file()]
    for name, iso in zip(UNIT_NAMES, ("north", "south", "south"), strict=True):
        holders = [path for path in files if name.encode() in path.read_bytes()]
        assert holders == [run.isos[iso].folder / "region.json"]


def test_only_its_iso_learns_which_unit_cannot_follow(tmp_path):
    study = dated_and_named(tmp_path, 2, protocol="secure-sum")
    written(tmp_path / "units.csv", "generator,name,p_min_mw,ramp_mw\n1,Old Coal,100,1\n")
    with pytest.raises(api.InfeasibleError) as caught:
        api.run_federation(api.load_study(study, availability_mw={1: [250, 50]}), tmp_path / "run")
    assert "the ramp of generator 1 (Old Coal)" in str(caught.value)
    assert caught.value.shortfalls[0].time.startswith("2024-03-14 0")
    for path in (tmp_path / "run/agents/south").iterdir():
        assert b"Old Coal" not in path.read_bytes(), path


def test_messages_give_the_time(tmp_path):
    study = dated_and_named(tmp_path, 24, availability_mw={2: [0] * 24, 3: [20] * 24})
    written(tmp_path / "study.yaml", json.dumps(study | {"shedding_cost": 1000}))
    checked = ccopf("check", tmp_path / "study.yaml").stdout
    assert "24 of 1 h, Thu 14 Mar 2024" in checked
    assert "MW in period 19 (2024-03-14 18:00)" in checked
    printed = ccopf("central", tmp_path / "study.yaml", "--out", tmp_path / "run").stdout
    assert "The schedule starts at 2024-03-14 00:00." in printed
    assert "in period 19 (2024-03-14 18:00)." in printed
    with pytest.raises(api.InfeasibleError, match=r"in period 19 \(2024-03-14 18:00\)"):
        api.run_central(api.load_study(study), tmp_path / "dark")


def test_names_come_from_the_case_and_the_table_wins(tmp_path):
    case = triangle(tmp_path / "case.m")
    names = "mpc.bus_name = {'It''s'; 'B % 2'  % a comment\n'30'; 'Far'};\n"
    names += "mpc.gen_name = {\n'One' 'CT';\n'Two' 'PV';\n};\n"
    case.write_text(case.read_text() + names)
    table = written(tmp_path / "units.csv", "generator,name\n2,Second\n")
    a, b = load_study(TRIANGLE | {"case": case, "generators": table}).regions
    assert (a.buses.names, b.buses.names) == ({10: "It's"}, {20: "B % 2"})
    assert [a.generators.words(0), b.generators.words(0)] == [
        *("generator 1 (One)", "generator 2 (Second)")
    ]
    assert "It's" not in region_bytes(b).decode()
    assert parse_region(region_bytes(a).decode(), "a").buses.names == {10: "It's"}


def test_names_come_from_a_mat_file(tmp_path):
    from pypower.case9 import case9

    names = pd.Series(UNIT_NAMES, dtype=object).to_numpy()[:, None]
    savemat(tmp_path / "case.mat", {"mpc": case9() | {"gen_name": names}})
    regions = load_study(nine_bus(case=tmp_path / "case.mat")).regions
    assert [name for region in regions for name in region.generators.name] == UNIT_NAMES


def test_names_alone_make_no_difference_between_runs(tmp_path):
    plain, named = triangle(tmp_path / "a.m", rating=45), tmp_path / "b.m"
    names = "mpc.bus_name = {'A'; 'B'; 'C'; 'D'};\nmpc.gen_name = {'One'; 'Two'};\n"
    written(named, plain.read_text() + names)
    runs = [
        api.run_central(api.load_study(TRIANGLE, case=case), tmp_path / case.stem)
        for case in (plain, named)
    ]
    comparison = api.compare_runs(*runs)
    (limit,) = comparison.limits
    assert (limit.place, limit.periods_a, limit.periods_b) == ("bus 10 A to 30, tie with b", 1, 1)
    assert comparison.differences == ()


def test_an_isos_own_series_must_be_of_the_federations_day(tmp_path):
    federation = read_federation(SAMPLE / "federation.yaml").federation
    written(tmp_path / "load.csv", "time,factor\n2024-03-15 00:00,1\n2024-03-15 01:00,1\n")
    own = written(tmp_path / "own.yaml", "name: north\ncase: case9\nload_profile: load.csv\n")
    with pytest.raises(api.InputError, match="2024-03-15 00:00:00 in the series, but at 2024-10"):
        build_region(own, federation)


def test_a_run_of_version_3_with_dates_and_names_opens():
    run = api.open_run(SAMPLE)
    assert list(map(str, run.times)) == ["2024-10-27 02:00:00+02:00", "2024-10-27 02:00:00+01:00"]
    assert run.dispatch.where(period=1).to_frame().name.tolist() == UNIT_NAMES


def test_names_come_from_a_pandapower_file(tmp_path):
    net = pandapower_net.network()
    net["bus"][1]["name"], net["bus"][2]["name"], net["gen"][4]["name"] = "Hub", 2, "Peaker"
    case = written(tmp_path / "net.json", pandapower_net.to_json(net))
    (region,) = load_study({"case": case, "regions": 1}).regions
    assert region.buses.names == {1: "Hub"}
    assert region.generators.name[region.generators.p_max_mw == 90].tolist() == ["Peaker"]


def test_times_that_may_be_ends_give_no_dates_until_the_study_says(tmp_path):
    study = dated_and_named(tmp_path, 24, "2024-03-14 01:00")
    assert api.load_study(study).times == ()
    ends = {"file": study["load_profile"], "stamps": "end"}
    assert api.load_study(study, load_profile=ends).times[0] == datetime(2024, 3, 14)
