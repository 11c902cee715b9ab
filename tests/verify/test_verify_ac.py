"""The AC power flows of `ccopf verify` against PYPOWER's, and its verdicts on `ac` runs."""

from dataclasses import replace

import numpy as np
import pytest

from ccopf_agents.central.run import run_central
from ccopf_agents.errors import NoAcSolutionError, SolverError
from ccopf_agents.run_folder.folder import open_run_folder
from ccopf_agents.study.load import load_study
from ccopf_agents.verify.ac_samples import count_ac_breaks
from ccopf_agents.verify.chance import check_chance
from ccopf_agents.verify.check import verify_run
from ccopf_agents.verify.constraints import all_constraints
from ccopf_agents.verify.many_solves import ManySolves
from ccopf_agents.verify.operation import Operation
from ccopf_agents.verify.optimum import check_optimum
from ccopf_agents.verify.samples import DEFAULT_SAMPLES
from tests.support.commands import ccopf
from tests.support.studies import CONFIGS, nine_bus, wind
from tests.verify.schedules import edit_table, operation_of, pypower_flow


def with_shifters_and_shunts(study):
    (region,) = study.regions
    rng = np.random.default_rng(0)
    shift_deg = rng.uniform(-3, 3, len(region.branches)) * (region.branches.tap != 1)
    shunt_mw, shunt_mvar = rng.uniform(0, 2, (2, len(region.buses)))
    region = replace(
        region,
        branches=replace(region.branches, shift_deg=shift_deg),
        buses=replace(region.buses, shunt_mw=shunt_mw, shunt_mvar=shunt_mvar),
    )
    return replace(study, regions=(region,))


def counted(operation, samples, seed):
    groups = [group for group in all_constraints(operation) if group.kind in ("flow", "voltage")]
    return count_ac_breaks(operation, groups, samples, np.random.default_rng(seed))


@pytest.fixture(scope="module")
def ieee39():
    """A linear schedule, judged by the AC equations."""
    study = load_study(CONFIGS / "ieee39.yaml", {"regions": 1, "balancing": "shared"})
    return operation_of(with_shifters_and_shunts(study), power_flow="ac")


def test_newtons_flow_and_the_samples_equal_pypowers(ieee39):
    grid, known = ieee39.ac_grid, ieee39.states[:, 17]
    errors = np.outer([0, -0.4, 0.1, 0.5], [1, 0.5, 1, 0.8, 1])
    injections = ieee39.injections_under(errors, [17])
    together = grid.solve_near(known, ManySolves(grid.jacobian(known)), injections)
    one_by_one = np.column_stack([grid.solve(case) for case in injections.T])
    exact = [pypower_flow(ieee39.whole, case) for case in injections.T]
    for states, tolerance_mw in (one_by_one, 1e-5), (together, 5e-3):
        found = grid.flows(injections, states)
        for name, tolerance in (
            *((name, tolerance_mw) for name in ("from_mw", "to_mw", "surplus_mw")),
            ("voltage_pu", tolerance_mw / 1000),
        ):
            expected = np.array([case[name] for case in exact]).T
            np.testing.assert_allclose(getattr(found, name), expected, rtol=0, atol=tolerance)


def test_the_linear_effects_are_the_slopes_of_pypowers_flows(ieee39):
    change, step = ieee39.farm_injections[:, :1], 1e-3
    above, below = (
        pypower_flow(ieee39.whole, ieee39.injections[:, 5] + side * step * change[:, 0])
        for side in (1, -1)
    )
    effects = ieee39.ac_grid.linear_effects(ieee39.states[:, 5], change)
    for name in above:
        slope = (above[name] - below[name]) / (2 * step)
        np.testing.assert_allclose(
            getattr(effects, name)[..., 0], slope, atol=1e-5 * np.abs(slope).max()
        )


def test_counts_equal_those_of_one_runpf_per_sample():
    """Branch 3 runs from bus 5 to 6, against its flow, so its to-end carries the most."""
    study = load_study(nine_bus(wind=wind(), balancing="shared"))
    unlimited = operation_of(study, power_flow="ac")
    free = unlimited.forecast
    limits = {
        "ratings_mw": {3: abs(free.to_mw[2, 0])},
        "voltages": [5],
        "voltage_pu": {5: [0.9, free.voltage_pu[2, 0]]},
    }
    limited = load_study(nine_bus(wind=wind(), balancing="shared", limits=limits))
    stated = dict(zip(limited.regions, unlimited.stated.values(), strict=True))
    operation = Operation(unlimited.federation, stated)
    (flows, voltages), any_limit, unsolved = counted(operation, 30, seed=1)

    errors = study.federation.wind.error.mixtures[0].sample(30, np.random.default_rng(1))
    exact = [pypower_flow(operation.whole, c) for c in operation.injections_under(errors, [0]).T]
    ends_mw = np.array([[case["from_mw"][2], case["to_mw"][2]] for case in exact])
    overloads = np.abs(ends_mw) > limits["ratings_mw"][3] + 0.01
    too_high = np.array([case["voltage_pu"][2] > free.voltage_pu[2, 0] + 1e-5 for case in exact])
    assert overloads[:, 0].sum() < overloads[:, 1].sum() == flows.sum() == flows[0, 2, 0]
    assert 0 < too_high.sum() == voltages[1].sum()
    assert (any_limit.item(), unsolved) == ((overloads[:, 1] | too_high).sum(), 0)


@pytest.mark.filterwarnings("error")
def test_a_sample_with_no_solution_breaks_every_limit():
    huge = wind({"capacity_mw": 5000, "forecast": [0]}, covariance=[[0.02]])
    operation = operation_of(load_study(nine_bus(wind=wind())), power_flow="ac")
    federation = replace(load_study(nine_bus(wind=huge)).federation, power_flow="ac")
    operation = Operation(federation, operation.stated)
    (flows, _), _, unsolved = counted(operation, 20, seed=0)
    assert 0 < unsolved == flows.min() < 20


def windy_nine_bus(**keys):
    """The rating of branch 8 binds."""
    keys = {
        "power_flow": "ac",
        "protocol": "secure-sum",
        "load_profile": [0.9, 1.0],
        "wind": wind({"forecast": [0.5, 0.6], "capacity_mw": 80, "power_factor": 0.95}),
        "limits": {"ratings_mw": {8: 55}},
        "risk": {"balance": 0.02},
    } | keys
    return load_study(nine_bus(**keys))


@pytest.mark.parametrize("balancing", ["slack", "shared"])
def test_an_ac_run_passes_with_its_binding_limit_on_target(tmp_path, balancing):
    found = verify_run(run_central(windy_nine_bus(balancing=balancing), tmp_path))
    assert found.passed, found.optimum
    assert (found.physics, found.ac_caveat, found.chance.samples) == (None, None, 10_000)
    assert found.optimum.tolerance == 1e-5
    rates = {risk.kind: risk.rate for risk in reversed(found.chance.risks)}
    assert rates["flow"] == pytest.approx(0.05, abs=0.007)
    assert balancing == "shared" or rates["supply"] == pytest.approx(0.02, abs=0.005)


@pytest.mark.parametrize(("risk", "passes"), [(0.058, True), (0.07, False)])
def test_sampling_tells_5_from_7_percent(risk, passes):
    study = windy_nine_bus(balancing="shared", risk={"state": risk})
    operation = operation_of(study, risk_state=0.05)
    constraints = all_constraints(operation)
    for seed in range(5):
        assert check_chance(operation, constraints, DEFAULT_SAMPLES, seed).passed == passes


def test_a_linear_schedule_fails_as_an_ac_one():
    operation = operation_of(windy_nine_bus(balancing="shared", power_flow="dlpf"), power_flow="ac")
    found = check_optimum(operation, all_constraints(operation), None, [])
    (supply,) = (breach for breach in found.breaches if breach.kind == "supply")
    assert supply.amount == pytest.approx(operation.forecast.losses_mw.max(), abs=1e-6)
    assert any("lines.csv" in problem for problem in found.problems)


def test_an_ac_schedule_with_no_power_flow_fails(tmp_path):
    run_central(windy_nine_bus(), tmp_path)
    text = ccopf("verify", tmp_path, "--samples", 1000).stdout
    assert "The answers above come from full AC power flows." in text
    assert text.splitlines()[-1].startswith("Passed. Details")
    edit_table(tmp_path / "agents/south/dispatch.csv", "p_mw", 5000, period=2)
    found = verify_run(open_run_folder(tmp_path))
    assert not found.passed
    assert "no AC power flow for the schedule in period 2" in found.optimum.problems[-1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ieee39", "ieee39_devices", "ieee39_optimised", "ieee118_shared"])
def test_shipped_studies_pass_under_ac(tmp_path, name):
    study = load_study(CONFIGS / f"{name}.yaml", {"power_flow": "ac", "protocol": "secure-sum"})
    found = verify_run(run_central(study, tmp_path))
    assert found.passed, found.optimum
    assert 0.045 < max(risk.rate for risk in found.chance.risks) < 0.065


def test_a_reference_bus_without_a_generator_has_a_free_voltage():
    study = windy_nine_bus(balancing="shared", regions=1)
    (region,) = study.regions
    buses = replace(region.buses, is_reference=region.buses.number == 5)
    operation = operation_of(replace(study, regions=(replace(region, buses=buses),)))
    (result,) = operation.stated.values()
    np.testing.assert_allclose(operation.forecast.voltage_pu, result.voltages.value, atol=1e-7)


def test_a_central_solve_that_finds_nothing_gives_no_verdict(tmp_path, monkeypatch):
    def fail(_):
        raise NoAcSolutionError([1], "the rounds ran out.", "")

    run = run_central(windy_nine_bus(), tmp_path)
    monkeypatch.setattr("ccopf_agents.verify.check.solve_reference", fail)
    with pytest.raises(SolverError, match="says nothing against the run"):
        verify_run(run)
