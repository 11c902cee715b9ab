"""The sampled rates and the AC power flows of `ccopf verify`, against independent figures."""

from dataclasses import replace

import numpy as np
import pytest
from pypower.api import case39, ppoption, runpf
from pypower.idx_brch import PF, PT
from pypower.idx_bus import VM
from pypower.idx_gen import PG
from scipy.stats import binomtest, norm

from ccopf_agents.central.run import run_central
from ccopf_agents.central.solve import solve_central
from ccopf_agents.model.wind import mixture_quantile
from ccopf_agents.study.load import load_study
from ccopf_agents.verify.chance import check_chance, rates
from ccopf_agents.verify.check import verify_run
from ccopf_agents.verify.constraints import all_constraints
from ccopf_agents.verify.physics import check_physics
from tests.support.studies import CONFIGS, nine_bus, triangle, wind
from tests.verify.schedules import operation_of


@pytest.mark.parametrize("count", [0, 1, 50, 999, 1000])
def test_intervals_are_clopper_and_pearsons(count):
    (found,) = rates(np.array([count]), 1000, tail=0.005)
    assert (found.low, found.high) == pytest.approx(binomtest(count, 1000).proportion_ci(0.99))


@pytest.mark.parametrize("balancing", ["slack", "shared"])
def test_rates_equal_those_of_one_network_solve_per_sample(balancing):
    study = load_study(None, {"balancing": balancing})
    operation, wind = operation_of(study), study.federation.wind
    found = check_chance(operation, all_constraints(operation), 2000, seed=3)
    errors = wind.error.mixtures[0].sample(2000, np.random.default_rng(3))

    branches = operation.whole.branches
    rows = np.flatnonzero(branches.flow_limited)
    limited, by_period = branches.take(rows), []
    for period in range(study.federation.periods):
        states = operation.grid.solve(operation.injections_under(errors, [period]))
        flows_mw = operation.grid.flows_mw(limited, states)
        by_period.append(np.stack([flows_mw, -flows_mw]) > limited.rating_mw[:, None] + 1e-4)
    broken = np.array(by_period)  # period × side × branch × sample
    assert [p.rate for p in found.any_limit] == broken.any(axis=(1, 2)).mean(axis=1).tolist()
    assert {risk.constraint: risk.rate for risk in found.risks if risk.kind == "flow"} == {
        f"flow of {operation.branch_name(row)[0]}": rate
        for row, rate in zip(rows, broken.mean(axis=3).max(axis=(0, 1)), strict=True)
    }
    assert broken.any()


def test_balance_rates_equal_the_normal_distributions():
    """The farm's error has a deviation of 5 MW, of which generator 1 answers 240/790."""
    slack = operation_of(load_study(nine_bus(wind=wind())))
    shared = load_study(nine_bus(wind=wind(), balancing="shared"))
    near_limits = {"north": np.array([[249.0]]), "south": np.array([[10.5], [30.5]])}
    for operation, expected in (
        (slack, {"supply": ("lower", 1e-4)}),
        (
            operation_of(shared, near_limits),
            {
                "capacity of generator 1": ("upper", norm.sf(1 / (5 * 240 / 790))),
                "capacity of generator 2": ("lower", norm.sf(0.5 / (5 * 290 / 790))),
            },
        ),
    ):
        found = check_chance(operation, all_constraints(operation), 20_000, 0)
        risks = {risk.constraint: risk for risk in found.risks}
        for name, (side, probability) in expected.items():
            assert risks[name].side == side
            assert risks[name].low < probability < risks[name].high < probability + 0.01


@pytest.mark.parametrize(
    ("file", "balancing", "kinds"),
    [
        ("ieee39.yaml", "slack", {"supply", "flow"}),
        ("ieee39.yaml", "shared", {"capacity", "flow"}),
        ("ieee30_voltage.yaml", "slack", {"supply", "voltage"}),
    ],
)
def test_sampling_finds_wrong_quantiles_that_all_solvers_share(
    tmp_path, monkeypatch, file, balancing, kinds
):
    for module in "wind", "margins":
        name = f"ccopf_agents.model.{module}.mixture_quantile"
        monkeypatch.setattr(name, lambda *arguments: 0.85 * mixture_quantile(*arguments))
    run = run_central(load_study(CONFIGS / file, {"balancing": balancing}), tmp_path)
    found = verify_run(run, samples=30_000)
    assert found.optimum.passed
    assert not found.passed
    assert {risk.kind for risk in found.chance.risks if not risk.passed} >= kinds


def test_a_right_dispatch_passes_whatever_the_seed():
    operation = operation_of(load_study(None))
    constraints = all_constraints(operation)
    assert all(check_chance(operation, constraints, 1000, seed).passed for seed in range(100))


def test_ac_figures_equal_pypowers_runpf():
    study = load_study({"case": "case39", "regions": 1, "limits": {"ratings_mw": {27: 450}}})
    operation = operation_of(study)
    case = case39()
    case["gen"] = case["gen"].astype(float)
    case["gen"][:, PG] = operation.units.output_mw[:, 0]
    exact, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    linear = solve_central(study.federation, study.regions)["iso1"]

    found = check_physics(operation, seed=0).forecast
    voltage, flow = found.worst_voltage, found.worst_flow
    voltage_errors = linear.voltages.value[:, 0] - exact["bus"][:, VM]
    assert abs(voltage.linear - voltage.ac) == pytest.approx(abs(voltage_errors).max(), abs=1e-6)
    ends_mw = exact["branch"][:, [PF, PT]]
    sending_mw = np.sign(ends_mw[:, 0]) * abs(ends_mw).max(axis=1)
    flow_errors = linear.flows.value[:, 0] - sending_mw
    assert abs(flow.linear - flow.ac) == pytest.approx(abs(flow_errors).max(), abs=1e-3)
    assert found.losses_mw == pytest.approx([ends_mw.sum()] * 2, abs=1e-3)
    overloaded = np.flatnonzero(abs(sending_mw) > study.regions[0].branches.rating_mw + 1e-4) + 1
    assert [int(limit.element.split()[1]) for limit in found.broken_limits] == overloaded.tolist()


def test_a_voltage_limit_that_only_ac_breaks_is_named():
    plain = operation_of(load_study({"case": "case39", "regions": 1}))
    linear_pu = plain.forecast.voltage_pu[plain.whole.buses.number == 3].item()
    limits = {"voltages": [3], "voltage_pu": {3: [linear_pu - 0.005, 1.1]}}
    study = load_study({"case": "case39", "regions": 1, "limits": limits})
    found = check_physics(operation_of(study), seed=0)
    (broken,) = (limit for limit in found.forecast.broken_limits if limit.unit == "p.u.")
    assert (broken.element, broken.limit) == ("bus 3", linear_pu - 0.005)
    assert broken.ac < broken.limit < broken.linear
    assert "broken even with the wind at its forecast" in found.warnings[-1]


@pytest.mark.filterwarnings("error")
def test_a_power_flow_that_diverges_is_reported_in_silence(tmp_path, capfd):
    case = triangle(tmp_path / "weak.m", x=3, p_max=2000)
    study = load_study({"case": case, "regions": 1, "load_profile": [0.1, 20], "power_flow": "dc"})
    found = verify_run(run_central(study, tmp_path / "run"))
    assert found.passed
    assert found.physics.warnings[0].startswith("1 of 2 AC power flows did not converge")
    assert "has no power flow solution in 1 of 2 periods" in found.ac_caveat
    assert capfd.readouterr() == ("", "")


@pytest.mark.filterwarnings("error")
def test_ac_copes_with_no_reactance_and_with_no_free_voltage(tmp_path):
    study = load_study({"case": triangle(tmp_path / "case.m"), "regions": 1})
    (region,) = study.regions
    for change in (
        {"branches": replace(region.branches, x_pu=np.array([0.1, 0, 0.1]))},
        {"buses": replace(region.buses, held_voltage_pu=np.ones(3))},
    ):
        operation = operation_of(replace(study, regions=(replace(region, **change),)))
        assert check_physics(operation, seed=0).forecast.converged == 1
