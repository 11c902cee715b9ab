import contextlib
import csv
import math

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import case39

from ccopf_agents.central.solve import solve_central
from ccopf_agents.errors import InputError
from ccopf_agents.model.region import merge_regions
from ccopf_agents.study.load import BUILT_IN_STUDY, load_study
from ccopf_agents.study.regions import names
from ccopf_agents.study.schema import StudyFile
from tests.support.studies import CONFIGS, nine_bus, refusal, triangle, wind, written

FOUR = {"a": [1, 4], "b": [2, 8], "c": [3, 6, 5], "d": [7, 9]}


def test_the_built_in_study_is_the_one_in_configs():
    assert BUILT_IN_STUDY.samefile(CONFIGS / "ieee39.yaml")
    assert load_study(None).federation.name == "ieee39"


def test_each_region_holds_copies_of_its_own_data_and_its_ties_only():
    spec, case = yaml.safe_load(BUILT_IN_STUDY.read_text()), case39()
    owner = {bus: name for name, buses in spec["regions"].items() for bus in buses}
    for region in load_study(None).regions:
        own = sorted(spec["regions"][region.name])
        ends = case["branch"][:, :2].astype(int)
        touching = np.isin(ends, own).any(axis=1)
        units = np.isin(case["gen"][:, 0], own)
        assert region.buses.number.tolist() == own
        assert region.branches.number.tolist() == (np.flatnonzero(touching) + 1).tolist()
        assert region.generators.number.tolist() == (np.flatnonzero(units) + 1).tolist()
        assert region.far_buses == {b: owner[b] for b in ends[touching].flat if b not in own}
        farms = spec["wind"]["farms"]
        assert region.farm_buses == {f["name"]: f["bus"] for f in farms if f["bus"] in own}
        load_mw = np.outer(case["bus"][np.array(own) - 1, 2], spec["load_profile"])
        assert region.buses.load_mw == pytest.approx(load_mw)
        assert region.generators.ramp_mw == pytest.approx(0.12 * case["gen"][units, 8])
        for table in (region.buses, region.branches, region.generators):
            for column in vars(table).values():
                assert column.base is None or column.base.size == column.size


@pytest.mark.parametrize("name", ["ieee39.yaml", "ieee30_voltage.yaml"])
def test_the_study_as_read_has_the_reference_optimum(name):
    with (CONFIGS / "expected.csv").open() as file:
        expected = {row["study"]: float(row["objective"]) for row in csv.DictReader(file)}
    study = load_study(CONFIGS / name)
    result = next(iter(solve_central(study.federation, study.regions).values()))
    assert result.objective == pytest.approx(expected[name], rel=1e-8)


def test_defaults():
    study = load_study({"case": "case30", "wind": "none", "ramp_fraction": None, "limits": None})
    federation, grid = study.federation, merge_regions(study.regions)
    assert federation.members == ("area1", "area2", "area3")
    assert (federation.protocol, federation.sharing, federation.periods) == ("te", "aac", 1)
    assert (federation.power_flow, federation.balancing) == ("dlpf", "slack")
    assert (federation.risk_balance, federation.risk_state) == (1e-4, 0.05)
    assert len(federation.links) == 3
    assert grid.branches.flow_limited.all()
    assert not grid.buses.voltage_limited.any()
    assert np.isinf(grid.generators.ramp_mw).all()
    assert not study.protocol_named


def test_settings_and_overrides_reach_the_federation():
    keys = {"name": 2024, "seed": 7, "timeout_s": 5, "noise": {"sigma": 2}, "period_hours": 0.5}
    overrides = {"protocol": "te", "solver": None, "risk": {"state": 0.01}}
    study = load_study(nine_bus(risk={"balance": 0.02}, solver="piqp", **keys), overrides)
    federation = study.federation
    assert (federation.name, federation.seed, federation.timeout_s) == ("2024", 7, 5)
    assert (federation.noise_sigma, federation.period_hours, federation.solver) == (2, 0.5, "piqp")
    assert (federation.risk_balance, federation.risk_state) == (0.02, 0.01)
    assert study.protocol_named


@pytest.mark.parametrize(
    ("topology", "links"),
    [
        ("ring", "ab ad bc cd"),
        ("line", "ab bc cd"),
        ("star", "ab ac ad"),
        ("complete", "ab ac ad bc bd cd"),
        ("ties", "ac ad bd cd"),
        ([("d", "a"), ("a", "d"), ("b", "d"), ("c", "b")], "ad bc bd"),
    ],
)
def test_topologies(topology, links):
    federation = load_study(nine_bus(regions=FOUR, topology=topology)).federation
    assert " ".join("".join(link) for link in federation.links) == links


@pytest.mark.parametrize(("count", "links"), [(1, 0), (2, 1), (32, 32), (64, 64)])
def test_a_ring_of_counted_regions(count, links):
    federation = load_study({"case": "case118", "regions": count}).federation
    assert federation.members == tuple(f"iso{i + 1}" for i in range(count))
    assert len(federation.links) == links


def test_names_stay_as_written_and_paths_are_relative_to_the_file(tmp_path):
    written(tmp_path / "load.csv", "period,factor\n1,1\n2,1\n")
    text = """
case: case9
regions: {NO: [1], 1: [2], 010: [3], 1.10: [4], true: [5], Süd: [6], A&B <b>x: [7], '[bold]': [8, 9]}
topology: [[NO, 1], [1, 010], [010, 1.10], [1.10, true], [true, Süd], [Süd, A&B <b>x], [NO, '[bold]']]
load_profile: .\\load.csv
risk: {balance: 1e-3}
"""  # noqa: E501
    study = load_study(written(tmp_path / "s.yaml", text.encode("cp1252")))
    members = ("NO", "1", "010", "1.10", "true", "Süd", "A&B <b>x", "[bold]")
    assert study.federation.members == members
    assert (study.federation.periods, study.federation.risk_balance) == (2, 1e-3)
    assert any("Windows-1252" in note for note in study.notes)


@pytest.mark.parametrize(
    "name", ["", ".", "..", ".. ", "../x", "/tmp/x", "a\\b", "a\nb", "\x1b[2J", "NUL", "com1.x"]
)
def test_a_name_that_is_no_folder_is_refused(name):
    assert "Rename it" in refusal(nine_bus(regions={name: range(1, 10)}))


def test_what_windows_cannot_store_is_refused_there(monkeypatch):
    assert names.name_problem("C:x") is None
    monkeypatch.setattr(names.sys, "platform", "win32")
    assert all(names.name_problem(name) for name in ("C:x", "a?", "a.", "x" * 61))


def test_regions_from_zones_and_from_a_table(tmp_path):
    case = triangle(tmp_path / "t.m")
    table = written(tmp_path / "r.csv", "Bus ID;Region\n30;NO\n10;1\n20;NO\n40;\n")
    for regions, expected in [
        ("from_zones", {"zone7": [10, 20], "zone8": [30]}),
        (table, {"NO": [20, 30], "1": [10]}),
    ]:
        study = load_study({"case": case, "regions": regions})
        assert {r.name: r.buses.number.tolist() for r in study.regions} == expected
    written(table, "bus,region\n10,a\n20,a\n10,b\n")
    assert "line 4: bus 10 is also on line 2" in refusal({"case": case, "regions": table})


def test_limits_name_elements_as_the_case_does(tmp_path):
    limits = {
        "lines": [2, 3, 4],
        "ratings_mw": {1: 0, 2: 10, 4: 70},
        "voltages": [30, 40],
        "voltage_pu": {30: [0.95, 1.02]},
    }
    study = load_study(
        {"case": triangle(tmp_path / "t.m", rating=90), "regions": 1, "limits": limits}
    )
    (grid,) = study.regions
    assert grid.branches.rating_mw.tolist() == [math.inf, 90, 70]
    assert grid.branches.flow_limited.tolist() == [False, True, True]
    assert grid.buses.voltage_limited.tolist() == [False, False, True]
    assert grid.buses.v_min_pu.tolist() == [0.9, 0.9, 0.95]
    assert any("limits.lines has no effect on branch 2" in note for note in study.notes)


def test_the_table_s_ramp_wins_and_an_unbounded_unit_has_none(tmp_path):
    table = written(tmp_path / "g.csv", "generator,ramp_mw,p_max_mw\n1,7,\n3,,inf\n")
    (grid,) = load_study(nine_bus(regions=1, generators=table, ramp_fraction=0.1)).regions
    assert grid.generators.ramp_mw.tolist() == [7, 30, math.inf]


def test_dc_lines_and_shunts_are_not_scaled(tmp_path):
    case = triangle(tmp_path / "t.m")
    line = "mpc.dcline = [\n10 30 1 8 8 0 0 1 1 0 99 0 0 0 0 0 0;\n];\n"
    written(case, case.read_text() + line)
    (grid,) = load_study({"case": case, "regions": 1, "load_profile": [0.5]}).regions
    assert grid.buses.load_mw[:, 0].tolist() == [8, 20, 22]
    assert grid.buses.shunt_mw.tolist() == [0, 5, 0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"topolgy": "ring"}, "topolgy: unknown key. Did you mean 'topology'?"),
        ({"wind": wind({"capacity": 1})}, "farms[1].capacity: unknown key. Did you mean 'capac"),
        ({"format_version": 2, "novelty": 1}, "Upgrade"),
        ({"protocol": "rival"}, "protocol: there is no protocol 'rival'. Choose from te, secure"),
        ({"regions": FOUR | {"e": [4]}}, "regions.e: bus 4 is also in 'a'"),
        ({"regions": FOUR | {"d": [7]}}, "regions: bus 9 is in no region"),
        ({"regions": FOUR | {"e": [77]}}, "has no bus 77"),
        ({"regions": FOUR | {"e": []}}, "regions.e: has no bus"),
        ({"regions": {"a": [1], "A": range(2, 10)}}, "would share one folder"),
        ({"regions": 10}, "9 buses cannot make 10 regions"),
        ({"regions": 65}, "limit of 64 ISOs"),
        ({"regions": 0}, "regions:"),
        ({"regions": True}, "regions: should be a number"),
        ({"regions": "from_cases"}, "Write from_case"),
        ({"regions": FOUR, "topology": [["a", "b"]]}, "topology: the graph is disconnected"),
        ({"topology": [["north", "suoth"]]}, "Did you mean 'south'?"),
        ({"topology": [["north", "north"]]}, "to itself"),
        ({"topology": [["north"]]}, "topology[1]: has 1 entries"),
        ({"load_profile": []}, "load_profile: has 0 entries"),
        ({"load_profile": [1, math.nan]}, "load_profile[2]: should be a finite number, but is NaN"),
        ({"load_profile": [1] * 2017}, "limit is 2,016"),
        ({"load_profile": 1}, "should be a list"),
        ({"ramp_fraction": -1}, "ramp_fraction: should be greater"),
        ({"risk": {"state": 0.95}}, "risk.state: should be less than or equal to 0.5"),
        ({"risk": {"balance": 0}}, "risk.balance: should be greater than 0"),
        ({"day": "15/07/2020"}, "year-month-day"),
        ({"limits": {"lines": [10]}}, "limits.lines: case9 has no branch 10"),
        ({"limits": {"ratings_mw": {"1": 5, "01": 6}}}, "repeated"),
        ({"limits": {"voltages": [10]}}, "has no bus 10"),
        ({"limits": {"voltage_pu": {5: [1.1, 0.9]}}}, "the lower first"),
        ({"limits": {"voltages": "all"}, "power_flow": "dc"}, "no voltages to limit"),
        ({"wind": wind(weight=0.9)}, "wind.error: the weights sum to 0.9"),
        ({"wind": wind(mean=[0, 0])}, "wind.error[1].mean: has 2 values for 1 farms"),
        ({"wind": wind({}, {}, covariance=[[1, 2], [2, 1]])}, "not positive semidefinite"),
        ({"wind": wind({}, {}, covariance=[[1, 0], [0.5, 1]])}, "not symmetric"),
        ({"wind": wind({}, {}, covariance=[[1, 0], [1]])}, "not 2 × 2"),
        ({"wind": wind({"forecast": [0.5, 0.5]})}, "forecast: has 2 periods"),
        ({"wind": wind({"forecast": [1.2]})}, "between 0 and 1"),
        ({"wind": wind({"forecast_mw": [5]})}, "either"),
        ({"wind": wind({"bus": 77})}, "farms[1].bus"),
        ({"wind": wind({"power_factor": 0})}, "power_factor"),
        ({"wind": wind({}, {"name": "farm1"})}, "two farms"),
    ],
)
def test_a_bad_study_is_refused_by_key(keys, message):
    assert message in refusal(nine_bus(**keys))


@pytest.mark.parametrize(
    ("case", "keys", "message"),
    [
        ({"x": 0}, {"power_flow": "dc"}, "branch 1 has no reactance"),
        ({"status": 0}, {}, "no generator"),
        ({"p_max": "Inf"}, {"balancing": "shared"}, "generator 1, 2 has an infinite limit"),
        ({"p_min": 200}, {"balancing": "shared"}, "every unit has Pmin = Pmax"),
    ],
)
def test_a_model_without_meaning_is_refused(tmp_path, case, keys, message):
    path = triangle(tmp_path / "t.m", **case)
    assert message in refusal({"case": path, "wind": wind({"bus": 30})} | keys)


def test_dlpf_needs_a_held_voltage(tmp_path):
    case = triangle(tmp_path / "t.m")
    written(case, case.read_text().replace("10 0 0 50", "30 0 0 50").replace("20 2 40", "20 1 40"))
    assert "holds its voltage" in refusal({"case": case})
    assert load_study({"case": case, "power_flow": "dc"}).regions


def test_an_error_in_a_file_names_the_line(tmp_path):
    path = written(tmp_path / "s.yaml", "case: case9\nrisk:\n  balance: 0.1\n  state: 0,05\n")
    assert refusal(path).startswith(f"{path}, line 4: risk.state: should be a number")
    assert "is empty" in refusal(written(path, "# nothing\n"))
    assert "ccopf init" in refusal(triangle(tmp_path / "t.m"))


SCALARS = (
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["all", "", "1"])
)
KEYS = st.sampled_from(["1", "lines", "ratings_mw", "voltage_pu", "farms", "error", "state", "<a>"])
VALUES = st.recursive(
    SCALARS, lambda v: st.lists(v, max_size=3) | st.dictionaries(KEYS, v), max_leaves=5
)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.sampled_from(list(StudyFile.model_fields)), VALUES)
def test_any_value_is_taken_or_refused(key, value):
    with contextlib.suppress(InputError):
        study = load_study(nine_bus(**{key: value}))
        assert np.isfinite(merge_regions(study.regions).buses.load_mw).all()
