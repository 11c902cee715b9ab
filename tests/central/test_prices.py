"""Prices, shadow prices, flows and voltages, against PYPOWER and against finite differences."""

import csv
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pypower import api as pypower
from pypower.idx_brch import MU_SF, MU_ST, PF, RATE_A
from pypower.idx_bus import BUS_I, BUS_TYPE, LAM_P, REF

from ccopf_agents.central.solve import solve_central
from ccopf_agents.study.load import load_study
from tests.support.commands import ccopf
from tests.support.federation import solve_in_memory

METHODS = ["te", "secure-sum", "central"]
PRICE_TOLERANCE = 1e-4
RATINGS_MW = {
    "case30": {1: 18, 29: 17, 35: 11},
    "case39": {3: 330, 27: 380, 20: 600},
    "case118": {7: 350, 38: 180, 104: 80},
    "case300": {400: 900, 268: 450},
}


def solve(study, method):
    if method == "central":
        return solve_central(study.federation, study.regions)
    return solve_in_memory(study, protocol=method)


def prices_of(study, results):
    return {
        bus: result.energy_price + congestion
        for region, result in ((region, results[region.name]) for region in study.regions)
        for bus, congestion in zip(region.buses.number, result.congestion_price, strict=True)
    }


def by_branch(study, results, column):
    """As the owner of each branch has it."""
    return {
        number: row
        for region, result in ((region, results[region.name]) for region in study.regions)
        for number, row, is_own in zip(
            region.branches.number, getattr(result.flows, column), region.owns_branch, strict=True
        )
        if is_own
    }


def by_bus(study, results, column):
    return {
        number: row
        for region, result in ((region, results[region.name]) for region in study.regions)
        for number, row in zip(region.buses.number, getattr(result.voltages, column), strict=True)
    }


def congested(name):
    limits = {"ratings_mw": RATINGS_MW[name]}
    return {"case": name, "regions": 3, "power_flow": "dc", "limits": limits}


@cache
def pypower_optimum(name):
    case = getattr(pypower, name)()
    for branch, rating_mw in RATINGS_MW[name].items():
        case["branch"][branch - 1, RATE_A] = rating_mw
    tight = dict.fromkeys(["PDIPM_GRADTOL", "PDIPM_COMPTOL", "PDIPM_COSTTOL"], 1e-11)
    optimum = pypower.rundcopf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0, **tight))
    assert optimum["success"]
    assert np.ptp(optimum["bus"][:, LAM_P]) > 0.1
    return optimum


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", RATINGS_MW)
def test_dc_prices_and_flows_equal_pypowers(name, method):
    study, exact = load_study(congested(name)), pypower_optimum(name)
    results = solve(study, method)
    bus, branch = exact["bus"], exact["branch"]

    prices = prices_of(study, results)
    assert [prices[n][0] for n in bus[:, BUS_I]] == pytest.approx(
        bus[:, LAM_P], abs=PRICE_TOLERANCE, rel=0
    )
    at_reference = bus[bus[:, BUS_TYPE] == REF, LAM_P]
    for result in results.values():
        assert result.energy_price == pytest.approx(at_reference, abs=PRICE_TOLERANCE, rel=0)
    numbers = range(1, len(branch) + 1)
    shadow, flows = by_branch(study, results, "shadow_price"), by_branch(study, results, "value")
    assert np.nan_to_num([shadow[n][0] for n in numbers]) == pytest.approx(
        branch[:, MU_SF] + branch[:, MU_ST], abs=PRICE_TOLERANCE, rel=0
    )
    assert [flows[n][0] for n in numbers] == pytest.approx(branch[:, PF], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["te", "secure-sum"])
def test_a_real_run_writes_pypowers_prices(tmp_path, protocol):
    (tmp_path / "study.yaml").write_text(json.dumps(congested("case39")))
    ccopf("run", "study.yaml", "--protocol", protocol, "--out", "run", cwd=tmp_path)
    rows = [
        {column: float(cell) for column, cell in row.items()}
        for path in tmp_path.glob("run/agents/*/prices.csv")
        for row in csv.DictReader(path.read_text().splitlines())
    ]
    rows.sort(key=lambda row: row["bus"])
    exact = pypower_optimum("case39")["bus"][:, LAM_P]
    assert [row["price"] for row in rows] == pytest.approx(exact, abs=PRICE_TOLERANCE, rel=0)
    assert all(row["price"] == row["energy"] + row["congestion"] for row in rows)


FARMS = {"west": (7, 30, [0.5, 0.3, 0.6]), "east": (21, 20, [0.4, 0.5, 0.3])}
POWER_FACTOR = 0.95
PROFILE = [0.8, 1.0, 0.85]
HOURS = 0.25


@cache
def windy(balancing):
    farms = [
        {"name": name, "bus": bus, "capacity_mw": size, "forecast": forecast}
        | {"power_factor": POWER_FACTOR}
        for name, (bus, size, forecast) in FARMS.items()
    ]
    error = [
        {"weight": 0.8, "mean": [0.01, 0], "covariance": [[0.004, 0.001], [0.001, 0.003]]},
        {"weight": 0.2, "mean": [-0.04, 0], "covariance": [[0.01, 0.004], [0.004, 0.012]]},
    ]
    ratings_mw = {1: 14 if balancing == "slack" else 20}
    limits = {"ratings_mw": ratings_mw, "voltages": [19], "voltage_pu": {19: [0.9674, 1.05]}}
    return load_study(
        {"case": "case30", "load_profile": PROFILE, "period_hours": HOURS, "ramp_fraction": 0.15}
        | {"balancing": balancing, "limits": limits, "wind": {"farms": farms, "error": error}}
    )


def slope(study, table, column, number, step, period=None):
    """Of the optimal cost in $/h, as one cell of the data changes."""

    def cost(change):
        regions = []
        for region in study.regions:
            rows = getattr(region, table)
            values = getattr(rows, column).copy()
            values[(rows.number == number, period)[: values.ndim]] += change
            regions.append(replace(region, **{table: replace(rows, **{column: values})}))
        return solve_central(study.federation, regions)[regions[0].name].objective

    return (cost(step) - cost(-step)) / (2 * step * HOURS)


@cache
def finite_differences(balancing):
    study = windy(balancing)
    prices = {
        (bus, period): slope(study, "buses", "load_mw", bus, 0.002, period)
        for bus in (1, 2, 19, 21, 30)
        for period in range(len(PROFILE))
    }
    rating = -slope(study, "branches", "rating_mw", 1, 0.002)
    return prices, rating, slope(study, "buses", "v_min_pu", 19, 1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("balancing", ["slack", "shared"])
def test_prices_with_wind_equal_finite_differences(balancing, method):
    study = windy(balancing)
    results = solve(study, method)
    by_load, by_rating, by_voltage = finite_differences(balancing)
    ramp_room_mw = [
        region.generators.ramp_mw[:, None] - abs(np.diff(results[region.name].dispatch_mw))
        for region in study.regions
    ]
    assert np.vstack(ramp_room_mw).min() < 1e-6
    assert min(by_rating, by_voltage) > 0.01

    prices = prices_of(study, results)
    found = {(bus, period): prices[bus][period] for bus, period in by_load}
    assert found == pytest.approx(by_load, abs=PRICE_TOLERANCE, rel=0)
    shadow_price = by_branch(study, results, "shadow_price")[1].sum()
    assert shadow_price == pytest.approx(by_rating, abs=PRICE_TOLERANCE, rel=0)
    assert by_bus(study, results, "shadow_price")[19].sum() == pytest.approx(by_voltage, rel=1e-4)


def dlpf_of_case30(dispatch_mw, period):
    """Flows and voltages from the admittance matrix, as Yang, Zhang, Kang and Xia write them."""
    case = pypower.ext2int(pypower.case30())
    bus, branch, base = case["bus"], case["branch"], case["baseMVA"]
    injection = -PROFILE[period] * (bus[:, 2] + 1j * bus[:, 3])
    for at, p_mw in dispatch_mw.items():
        injection[at - 1] += p_mw[period]
    for at, size, forecast in FARMS.values():
        injection[at - 1] += size * forecast[period] * (1 + 1j * np.tan(np.arccos(POWER_FACTOR)))
    full = pypower.makeYbus(base, bus, branch)[0].toarray()
    series = full - np.diag(full.sum(axis=1))
    matrix = np.block([[-series.imag, full.real], [-full.real, -full.imag]])
    right = np.concatenate([injection.real, injection.imag]) / base
    for state, value in [(0, 0.0), *((30 + int(unit[0]), unit[5]) for unit in case["gen"])]:
        matrix[state], right[state] = np.eye(60)[state], value
    angle, voltage = np.split(np.linalg.solve(matrix, right), 2)
    start, end = branch[:, :2].T.astype(int)
    y = base / (branch[:, 2] + 1j * branch[:, 3])
    return y.real * (voltage[start] - voltage[end]) - y.imag * (angle[start] - angle[end]), voltage


@pytest.mark.parametrize("method", METHODS)
def test_dlpf_flows_and_voltages_equal_an_independent_solve(method):
    study = windy("slack")
    results = solve(study, method)
    dispatch_mw = {
        bus: row
        for region in study.regions
        for bus, row in zip(region.generators.bus, results[region.name].dispatch_mw, strict=True)
    }
    for period in range(len(PROFILE)):
        flows_mw, voltages_pu = dlpf_of_case30(dispatch_mw, period)
        for region in study.regions:
            result, branches, buses = results[region.name], region.branches, region.buses
            own_mw, own_pu = result.flows.value[:, period], result.voltages.value[:, period]
            assert own_mw == pytest.approx(flows_mw[branches.number - 1], abs=1e-6)
            assert own_pu == pytest.approx(voltages_pu[buses.number - 1], abs=1e-8)
