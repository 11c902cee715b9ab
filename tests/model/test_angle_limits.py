"""Limits on angle differences: against PYPOWER's OPF and sampled wind, and in the files."""

import json

import numpy as np
import pytest
from pypower import api as pypower
from pypower.idx_brch import ANGMAX, ANGMIN, MU_ANGMAX, MU_ANGMIN, SHIFT
from pypower.idx_bus import LAM_P, VA

import ccopf_agents as ccopf
from ccopf_agents.errors import InputError
from ccopf_agents.formats.region_file import parse_region, region_bytes
from ccopf_agents.model.limits import Limits
from ccopf_agents.model.network import build_network
from ccopf_agents.study.load import load_study
from tests.support.ac_opf import ac_optimum
from tests.support.ac_studies import assert_holds_under_ac, gaps_to
from tests.support.cases import m_text
from tests.support.federation import errors_of, objective_of, solve
from tests.support.studies import nine_bus, refusal, wind, written
from tests.verify.schedules import edit_table

TIE, SHIFTER = 3, 8
"""Branch 3 runs from bus 5 in the north to bus 6, and branch 8 from bus 8 to bus 9."""
BOUNDS_DEG = {TIE: [-5.0, 360], SHIFTER: [-30, 6.0]}


def case9(bounds_deg=BOUNDS_DEG, shift_deg=0.0):
    case = {key: value for key, value in pypower.case9().items() if key not in ("version", "areas")}
    case["branch"][SHIFTER - 1, SHIFT] = shift_deg
    for number, bounds in bounds_deg.items():
        case["branch"][number - 1, [ANGMIN, ANGMAX]] = bounds
    return case


def study_of(tmp_path, case, **keys):
    path = written(tmp_path / "nine.m", m_text(case))
    return nine_bus(case=str(path), balancing="shared", limits={"angles": "all"}) | keys


def windy(tmp_path, **keys):
    farms = wind({"forecast": [0.5, 0.3]}, {"bus": 9, "forecast": [0.2, 0.6]})
    return study_of(tmp_path, case9(), wind=farms, load_profile=[1.1, 1.2], **keys)


def enforced(study):
    return {
        int(number): [low, high]
        for lines in (region.branches for region in study.regions)
        for number, low, high in zip(
            lines.number, lines.angle_min_deg, lines.angle_max_deg, strict=True
        )
        if np.isfinite([low, high]).any()
    }


@pytest.mark.parametrize("method", ["central", "te", "secure-sum"])
def test_cost_prices_and_angles_are_those_of_pypowers_dc_opf(tmp_path, method):
    case = case9({TIE: [-4.5, 360], SHIFTER: [-30, 7.0]}, shift_deg=2.0)
    assert case["gen"].shape[1] == 21  # With fewer, PYPOWER drops the angle limits.
    known = pypower.rundcopf(case | {"version": "2"}, pypower.ppoption(VERBOSE=0, OUT_ALL=0))
    shadow_prices = known["branch"][:, [MU_ANGMIN, MU_ANGMAX]].sum(axis=1)
    assert known["success"]
    assert shadow_prices[[TIE - 1, SHIFTER - 1]].min() > 1

    study = load_study(study_of(tmp_path, case, power_flow="dc"))
    results = solve(study, method)
    assert objective_of(results) == pytest.approx(known["f"], rel=1e-7)
    for region in study.regions:
        result, lines = results[region.name], region.branches
        prices, angles = known["bus"][region.buses.number - 1, LAM_P], result.limits["angles"]
        np.testing.assert_allclose(result.price[:, 0], prices, atol=1e-3)
        across = known["bus"][lines.from_bus - 1, VA] - known["bus"][lines.to_bus - 1, VA]
        np.testing.assert_allclose(angles.value[:, 0], across, atol=1e-4)
        is_priced = lines.has_angle_limit & region.owns_branch
        wanted = np.where(is_priced, shadow_prices[lines.number - 1], np.nan)
        np.testing.assert_allclose(angles.shadow_price[:, 0], wanted, atol=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["central", "secure-sum"])
def test_cost_and_prices_are_those_of_pypowers_ac_opf(tmp_path, method):
    keys = study_of(tmp_path, case9({TIE: [-4.5, 360]}), power_flow="ac", protocol="secure-sum")
    known, study = ac_optimum(keys["case"], angle_limits=True), load_study(keys)
    assert known.cost > ac_optimum(keys["case"]).cost + 1
    results = solve(study, method)
    cost_gap, price_gap = gaps_to(known, study, results)
    assert cost_gap < 1e-6
    assert price_gap < 1e-2
    assert_holds_under_ac(study, results)


@pytest.mark.parametrize(
    ("power_flow", "participation", "protocol"),
    [
        ("dc", "proportional", "te"),
        ("dlpf", "proportional", "te"),
        ("dlpf", "optimised", "secure-sum"),
        pytest.param("dc", "optimised", "secure-sum", marks=pytest.mark.slow),
        pytest.param("ac", "proportional", "secure-sum", marks=pytest.mark.slow),
        pytest.param("ac", "optimised", "secure-sum", marks=pytest.mark.slow),
    ],
)
def test_a_limit_that_binds_breaks_as_often_as_its_risk(
    tmp_path, power_flow, participation, protocol
):
    keys = windy(tmp_path, power_flow=power_flow, participation=participation, protocol=protocol)
    run = ccopf.run_central(ccopf.load_study(keys), tmp_path / "run")
    assert objective_of(solve(load_study(keys), protocol)) == pytest.approx(run.cost, rel=1e-6)
    found = run.verify()
    assert found.passed, found.optimum.problems
    worst = max((r for r in found.chance.risks if r.kind == "angle"), key=lambda risk: risk.rate)
    assert worst.low <= 0.05 <= worst.high < 0.07


def test_the_table_the_summary_and_the_report_name_the_limit(tmp_path):
    run = ccopf.run_central(ccopf.load_study(windy(tmp_path)), tmp_path / "run")
    north, south = (run.angles.where(iso=iso, branch=TIE, period=2) for iso in run.isos)
    assert (north.min_deg, north.max_deg) == (-5, np.inf)
    assert north.angle_deg == south.angle_deg > north.low_deg == pytest.approx(-5, abs=1e-5)
    assert north.shadow_price > 1
    assert np.isnan(south.shadow_price)
    place = "angle, bus 5 to 6, tie with south"
    assert place in (run.folder / "summary.json").read_text()
    page = run.report().read_text(encoding="utf-8")
    assert place in page
    assert "at least −5.000 deg" in page

    edit_table(run.folder / "agents/south/angles.csv", "angle_deg", 0.01, branch=TIE)
    (problem,) = ccopf.open_run(run.folder).verify(samples=1000).optimum.problems
    assert "0.01 deg away from those in angles.csv of south" in problem


def test_verify_finds_a_schedule_that_breaks_a_limit(tmp_path):
    run = ccopf.run_central(ccopf.load_study(study_of(tmp_path, case9())), tmp_path / "run")
    edit_table(run.folder / "agents/north/dispatch.csv", "p_mw", -5.0)
    edit_table(run.folder / "agents/south/dispatch.csv", "p_mw", 2.5)
    worst = ccopf.open_run(run.folder).verify().optimum.breaches[0]
    assert (worst.kind, worst.unit) == ("angle", "deg")


def test_they_are_off_by_default_and_leave_no_trace(tmp_path):
    study = ccopf.load_study(study_of(tmp_path, case9(), limits={}))
    assert any("`limits.angles: all`" in note for note in study.notes)
    run = ccopf.run_central(study, tmp_path / "run")
    assert not len(run.angles)
    assert not list(run.folder.rglob("angles.csv"))
    assert json.loads((run.folder / "agents/north/region.json").read_text())["format_version"] == 1


def test_only_a_region_with_a_limit_has_the_table_and_version_3(tmp_path):
    keys = study_of(tmp_path, case9(), limits={"angles": [SHIFTER]})
    run = ccopf.run_central(ccopf.load_study(keys), tmp_path / "run")
    assert set(run.angles.iso) == {"south"}
    files = [json.loads((iso.folder / "region.json").read_text()) for iso in run.isos.values()]
    assert [file["format_version"] for file in files] == [1, 3]
    assert run.verify().passed


def test_zero_and_360_mean_what_they_do_in_matpower(tmp_path):
    bounds = {1: [0, 0], 2: [-360, 360], 3: [0, 30], 4: [-400, 0], 5: [0, 360], 6: [-20, 361]}
    assert enforced(load_study(study_of(tmp_path, case9(bounds)))) == {
        3: [0, 30],
        4: [-np.inf, 0],
        5: [0, np.inf],
        6: [-20, np.inf],
    }


def test_a_study_may_replace_the_cases_limits(tmp_path):
    limits = {"angles": "all", "angle_deg": {TIE: [0, 0], 1: [-9, 8]}}
    study = load_study(study_of(tmp_path, case9(), limits=limits))
    assert enforced(study) == {1: [-9, 8], SHIFTER: [-30, 6]}


@pytest.mark.parametrize(
    ("limits", "note"),
    [
        ({"angles": "all"}, "no branch has a limit on its angle difference"),
        ({"angles": [2]}, "limits.angles has no effect on branch 2"),
        ({"angle_deg": {2: [-5, 5]}}, "limits.angle_deg is not enforced on branch 2"),
    ],
)
def test_a_limit_without_effect_is_noted(limits, note):
    assert [note in found for found in load_study(nine_bus(limits=limits)).notes] == [True]


def test_bad_limits_are_refused(tmp_path):
    assert "has no branch 10" in refusal(nine_bus(limits={"angles": [10]}))
    assert "has no branch 10" in refusal(nine_bus(limits={"angle_deg": {10: [-1, 1]}}))
    swapped = {"angles": "all", "angle_deg": {2: [5, -5]}}
    assert "branch 2 has the angle limits [5, -5]" in refusal(nine_bus(limits=swapped))
    assert "[nan, 5]" in refusal(study_of(tmp_path, case9({2: [np.nan, 5]})))

    region = load_study(study_of(tmp_path, case9())).regions[1]
    text = region_bytes(region).decode().replace('"angle_min_deg": -30.0', '"angle_min_deg": 30')
    with pytest.raises(InputError, match="branch 8 has angle_min_deg above angle_max_deg"):
        parse_region(text, "region.json")


@pytest.mark.parametrize("method", ["central", "te", "secure-sum"])
def test_a_limit_that_cannot_be_kept_is_named_only_to_its_owner(tmp_path, method):
    study = load_study(study_of(tmp_path, case9({1: [20, 30]}), power_flow="dc"))
    for iso, error in errors_of(study, method).items():
        is_named = any("angle limit of branch 1" in s.constraint for s in error.shortfalls)
        assert is_named == (iso != "south")


def test_each_enforced_row_is_located(tmp_path):
    limits = {"lines": [2, TIE], "voltages": [5], "angles": "all"}
    study = load_study(study_of(tmp_path, case9(), limits=limits))
    north = study.regions[0]
    network = build_network(north, "dlpf")
    limits = Limits(north, study.federation, network, np.zeros((network.matrix.shape[1], 0)))
    located = [limits.locate(row) for row in range(len(limits))]
    assert located == [("flows", 2), ("flows", TIE), ("voltages", 5), ("angles", TIE)]
