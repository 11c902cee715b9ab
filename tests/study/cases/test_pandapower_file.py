import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccopf_agents.central.solve import solve_central
from ccopf_agents.errors import InputError
from ccopf_agents.model.costs import PiecewiseCost, QuadraticCost
from ccopf_agents.study.load import load_study
from tests.support.cases import read as read_any
from tests.support.cases import refused
from tests.support.pandapower_net import network, to_json

# What pandapower 3.5.6 makes of the same network: r, x, b, rating, tap and shift of each branch
# in service, and the cost of its `rundcopp`.
BRANCHES = [
    [0.0008264463, 0.0033057851, 0.136847776, 152.4204710661, 1, 0],
    [0.0016528926, 0.0066115702, 0.068423888, 38.1051177665, 1, 0],
    [0.0016528926, 0.0066115702, 0.068423888, 76.210235533, 1, 0],
    [0.0001935454, 0.0077414879, -0.0927945907, 160, 1.0360149401, 0.6049206623],
    [0.000575, 0.01448922, 0, 63, 1.03, 0],
    [0.0001929375, 0.011575729, 0, 40, 0.9523809524, 0],
    [0.001025, 0.0334841059, 0, 25, 1, 30],
]
COST = 3394.482994365963


def read(folder, **changes):
    """`changes` are table → index → cells."""
    tables = network()
    for table, rows in changes.items():
        for index, cells in rows.items():
            tables.setdefault(table, {}).setdefault(index, {}).update(cells)
    return read_any(folder, to_json(tables), "net.json")


def test_branches_and_optimum_are_pandapowers(tmp_path):
    b = read(tmp_path).branches
    found = np.column_stack([b.r_pu, b.x_pu, b.charging_pu, b.rating_mw, b.tap, b.shift_deg])
    np.testing.assert_allclose(found, BRANCHES, rtol=0, atol=1e-10)
    keys = {"regions": "from_case", "power_flow": "dc", "balancing": "shared"}
    study = load_study({"case": tmp_path / "net.json", **keys})
    for result in solve_central(study.federation, study.regions).values():
        assert result.objective == pytest.approx(COST, rel=1e-8)


def test_numbering(tmp_path):
    case = read(tmp_path)
    assert case.buses.number.tolist() == [0, 1, 2, 3, 7, 8, 11]
    assert case.area.tolist() == [2, 2, 2, 1, 1, 1, 2]
    assert (case.isolated_buses, case.idle_branches) == ({5}, {4})
    assert case.generators.bus.tolist() == [0, 3, 2, 8]
    assert case.buses.load_mw[:, 0].tolist() == [0, 0, 0, 90, 25, 8, 0]
    assert case.fixed_generation_mw.tolist() == [0, 0, 0, 0, 2, 0, 0]
    np.testing.assert_equal(case.buses.held_voltage_pu, [1.02, np.nan, 1, 1.01, *[np.nan] * 3])
    assert "zone 1 is 'East', 2 is 'West'" in case.notes[0]


def test_a_controllable_load_is_a_negative_unit(tmp_path):
    load = {2: {"controllable": True, "min_p_mw": 1, "max_p_mw": 8}}
    poly = {9: {"element": 2, "et": "load", "cp1_eur_per_mw": -70}}
    units = read(tmp_path, load=load, poly_cost=poly).generators
    assert (units.p_min_mw[4], units.p_max_mw[4], units.cost[4]) == (
        -8,
        -1,
        QuadraticCost(0, 70, 0),
    )
    pieces = {0: {"element": 2, "et": "load", "points": [[1, 5, -70], [5, 8, -10]]}}
    units = read(tmp_path, load=load, pwl_cost=pieces).generators
    assert units.cost[4] == PiecewiseCost((-8, -5, -1), (-380, -350, -70))


def test_a_controllable_element_keeps_its_reactive_power(tmp_path):
    limits = {"controllable": True, "min_p_mw": 8, "max_p_mw": 8, "min_q_mvar": 4, "max_q_mvar": 4}
    poly = {9: {"element": 2, "et": "load"}}
    case = read(tmp_path, load={2: limits}, sgen={1: {"q_mvar": 1.5}}, poly_cost=poly)
    assert case.unit_mvar.tolist() == [0, 0, 0, 0, 0, 2.5, 0]


STORE = {"bus": 5, "controllable": True, "min_p_mw": -4, "max_p_mw": 5, "max_e_mwh": 20}


def test_controllable_storage(tmp_path):
    other = {"p_mw": 3, "min_e_mwh": 2, "soc_percent": 25, "efficiency_percent": 90}
    case = read(tmp_path, storage={3: STORE | other, 4: STORE | {"in_service": False}})
    store = case.storage
    assert (store.name, store.bus, store.power_mw) == ("storage 3", 3, 4)
    assert (store.energy_mwh, store.initial_mwh) == (18, 3)
    assert case.buses.load_mw[3, 0] == 90
    for words in ("takes the smaller", "efficiency_percent of net.storage[3]", "stays idle"):
        assert any(words in note for note in case.notes)


def test_other_elements(tmp_path):
    case = read(
        tmp_path,
        dcline={0: {"from_bus": 0, "to_bus": 5, "p_mw": -10, "loss_percent": 2, "loss_mw": 0.3}},
        motor={0: {"bus": 1, "pn_mech_mw": 3.6, "cos_phi": 0.8, "efficiency_percent": 90}},
        ward={0: {"bus": 0, "ps_mw": 1, "qs_mvar": 2, "pz_mw": 3, "qz_mvar": 4}},
        switch={2: {"bus": 8, "element": 0, "et": "t3", "closed": False}},
        impedance={
            0: {"from_bus": 7, "to_bus": 8, "sn_mva": 20}
            | {"rft_pu": 0, "rtf_pu": 0, "xft_pu": 0.1, "xtf_pu": 0.1}
        },
    )
    assert case.dc_line_mw[[0, 3]] == pytest.approx([-9.5, 10])
    assert case.buses.load_mvar[:2, 0] == pytest.approx([2, 3])
    assert (case.buses.shunt_mw[0], case.buses.shunt_mvar[0]) == (3, -4)
    assert case.idle_branches == {4, 8}
    assert case.branches.x_pu[-1] == 0.05


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tcsc": {3: {"from_bus": 1, "in_service": True}}}, "net.tcsc[3]: a tcsc is not part"),
        (
            {"storage": {0: {"bus": 1, "controllable": True}}},
            "net.storage[0]: max_e_mwh is missing",
        ),
        ({"storage": {0: STORE | {"min_p_mw": 1}}}, "net.storage[0]: controllable storage needs"),
        ({"storage": {0: STORE | {"soc_percent": 101}}}, "net.storage[0]: soc_percent"),
        ({"trafo": {0: {"tap_dependency_table": True}}}, "net.trafo[0]: a characteristic"),
        ({"line": {2: {"length_km": None}}}, "net.line[2]: length_km is missing"),
        ({"line": {2: {"length_km": 0}}}, "net.line[2]: branch 3 has no impedance"),
        ({"load": {1: {"bus": 4}}}, "net.load[1]: the case has no bus 4"),
        ({"poly_cost": {1: {"element": 5}}}, "net.gen[4]: no cost for generator 2"),
        ({"poly_cost": {2: {"element": 4, "et": "gen"}}}, "net.poly_cost[2]: net.gen[4] has a"),
    ],
)
def test_faults_are_named(tmp_path, changes, message):
    with refused(f"net.json, {message}"):
        read(tmp_path, **changes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"bus":\n', "line 2: not JSON"),
        ('{"bus": {}}', "is not a pandapower network"),
        ("[" * 100_000, "is not a pandapower network"),
        (to_json(network()).replace("index", "rows", 1), "net.bus is damaged"),
    ],
    ids=["cut short", "other JSON", "deep", "damaged"],
)
def test_other_json_is_refused(tmp_path, text, message):
    with refused("net.json", message):
        read_any(tmp_path, text, "net.json")


CELLS = [(t, i, c) for t, rows in network().items() for i, row in rows.items() for c in row]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.sampled_from(CELLS), st.sampled_from([None, 0, -1, "x", [], {}, 1e299, np.inf, 10**400]))
def test_any_cell_may_be_wrong(tmp_path_factory, cell, value):
    table, index, column = cell
    with contextlib.suppress(InputError):
        case = read(tmp_path_factory.getbasetemp(), **{table: {index: {column: value}}})
        assert np.isfinite(case.branches.x_pu).all()
