from math import inf, nan

import numpy as np
import openpyxl
import pytest

from ccopf_agents.model.costs import PiecewiseCost, QuadraticCost
from ccopf_agents.model.region import Generators
from tests.support.cases import assert_same_grid, changed, read, refused, six_buses

TABLE = """generator,bus,name,p_min_mw,p_max_mw,ramp_mw,cost_quadratic,cost_linear,mw_1,cost_1,mw_2,cost_2
3,5,Peaker,,Inf,,0.5,40,,,,
1,1,Dam,-20,,12.5,,,0,5,250,3000
"""  # noqa: E501


def test_cells_replace_values_and_empty_cells_keep_them(tmp_path):
    units = read(tmp_path, six_buses(), table=TABLE).generators
    assert units.p_min_mw.tolist() == [-20, 0, 5]
    assert units.p_max_mw.tolist() == [250, 100, inf]
    np.testing.assert_equal(units.ramp_mw, [12.5, nan, nan])
    assert list(units.cost) == [
        PiecewiseCost((0, 250), (5, 3000)),
        QuadraticCost(0.05, 18, 50),
        QuadraticCost(0.5, 40, 0),
    ]


def test_a_european_csv_and_a_workbook_give_the_same(tmp_path):
    expected = read(tmp_path, six_buses(), table=TABLE)
    european = "Units\n\n" + TABLE.replace(",", ";").replace(".", ",").replace("_", " ").upper()
    assert_same_grid(read(tmp_path, six_buses(), table=european), expected)
    book = openpyxl.Workbook()
    for line in TABLE.splitlines():
        book.active.append(
            [float(c) if c[-1:].isdigit() and c < "A" else c for c in line.split(",")]
        )
    book.save(tmp_path / "units.xlsx")
    assert_same_grid(read(tmp_path, six_buses(), generator_table=tmp_path / "units.xlsx"), expected)


def test_the_table_mends_what_the_case_has_wrong(tmp_path):
    case = changed(("gencost", 1, 4, -1), ("gen", 1, 9, 500), ("gen", 0, 7, 0))
    units = read(tmp_path, case, table="generator,pmin,c1,fuel\n1,0,9,gas\n2,0,7,\n").generators
    assert units.number.tolist() == [2, 3]
    assert (units.p_min_mw[0], units.cost[0]) == (0, QuadraticCost(0, 7, 0))


def test_other_columns_of_text_are_noted(tmp_path):
    table = "generator,id,owner,renewable,remark,c1\n1,a,Co-op,true,,5\n"
    (note,) = read(tmp_path, six_buses(), table=table).notes
    assert note.endswith("units.csv: not read: columns 'owner', 'renewable'.")


def test_names_switches_and_reserve_costs(tmp_path):
    table = (
        "generator,name,in_service,participates,reserve_cost\n"
        "1,Dam,,,2.5\n2,Dam,FALSE,,\n3,,yes,0,\n"
    )
    case = read(tmp_path, changed(("gen", 2, 7, 0)), table=table)
    units = case.generators
    assert (units.number.tolist(), case.idle_generators) == ([1, 3], {2})
    assert (units.participates.tolist(), units.reserve_cost.tolist()) == ([True, False], [2.5, 0])
    assert case.generator_names == {1: "Dam", 2: "Dam"}
    # Neither the unit switched off nor the one switched on holds a voltage.
    np.testing.assert_equal(case.buses.held_voltage_pu, [1.04, *[nan] * 5])


@pytest.mark.parametrize(
    "name",
    sorted(Generators.columns().keys() - {"number", "bus", "cost", "availability_mw", "committed"}),
)
def test_every_declared_column_can_be_given(tmp_path, name):
    column = Generators.columns()[name]
    value = {bool: not column.default, float: 37.0, str: "hard coal"}[column.kind]
    plain = getattr(read(tmp_path, six_buses()).generators, name).tolist()
    units = read(tmp_path, six_buses(), table=f"generator,{name}\n1,{value}\n3,\n").generators
    np.testing.assert_equal(getattr(units, name).tolist(), [value, *plain[1:]])


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("generator,in_service\n1,2", ["line 2: in_service is '2'. Write true or false"]),
        ("generator,reserve_cost\n1,-1", ["line 2: generator 1 has reserve_cost = -1"]),
        ("generator,active\n1,False\n2,True", ["'active' is not known", "what in_service says"]),
        ("generator,Status\n1,off", ["'Status' is not known", "what in_service says"]),
        ("generator,is_online\n1,N", ["'is_online' is not known", "what in_service says"]),
        ("generator,in_servce\n1,no", ["'in_servce' is not known", "what in_service says"]),
        ("generator,participating\n1,no", ["is not known", "what participates says"]),
        ("generator,c1\n0,5", ["line 2: generator 0 is not in", "numbered 1 to 3"]),
        ("generator,c1\n1,5\n1,6", ["line 3: generator 1 has two rows"]),
        ("generator,bus,c1\n3,3,5", ["line 2: generator 3 is at bus 5", "not at bus 3"]),
        ("generator,cost_liner\n1,5", ["the column 'cost_liner' is not known"]),
        ("generator,ramp_mw\n1,-5", ["line 2: generator 1 has ramp_mw = -5", "at least 0"]),
        ("generator,p_max_mw\n1,5", ["line 2: generator 1 has Pmin = 10 and Pmax = 5"]),
        ("generator,c2\n1,-5", ["line 2: the cost of generator 1 is not convex"]),
        ("generator,c1\n1,inf", ["line 2", "a finite number"]),
        ("generator,c1,mw_1,cost_1\n1,5,0,0", ["line 2: generator 1 has both"]),
        ("generator,mw_1,cost_1,mw_2\n1,0,0,9", ["line 2: generator 1 has no cost_2"]),
        ("generator,mw_1,cost_1,mw_3,cost_3\n1,0,0,9,9", ["line 2: generator 1 has no mw_2"]),
    ],
)
def test_faults_are_named(tmp_path, table, words):
    with refused("units.csv", *words):
        read(tmp_path, six_buses(), table=table)
