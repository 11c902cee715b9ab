from math import inf, nan

import numpy as np
import pytest

from ccopf_agents.files import bounds
from ccopf_agents.model.costs import QuadraticCost
from tests.support.cases import changed, m_text, read, refused, six_buses


def extra_bus(number, kind, load_mw):
    return ("bus", [number, kind, load_mw, 0, 0, 0, 1, 1, 0, 0, 1, 1.1, 0.9])


def extra_branch(start, end):
    return ("branch", [start, end, 0, 0.1, 0, 0, 0, 0, 0, 0, 1])


def with_cost(row, *edits):
    case = changed(*edits)
    case["gencost"][1] = row
    return case


TIES_OPEN = (("branch", 6, 10, 0), ("branch", 7, 10, 0))


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ([("bus", 3, 0, 3)], "line 8: bus 3 appears a second time"),
        ([("bus", 3, 0, 4.5)], "line 8: bus 4.5 has number = 4.5"),
        ([("bus", 3, 1, 7)], "line 8: bus 4 has type 7"),
        ([("bus", 3, 2, nan)], "line 8: bus 4 has Pd = nan"),
        ([("bus", 3, 11, nan)], "line 8: bus 4 has Vmax = NaN"),
        ([("gen", 1, 0, 9)], "line 14: generator 2 is at bus 9, which the case does not have"),
        ([("gen", 1, 9, 101)], "line 14: generator 2 has Pmin = 101 and Pmax = 100"),
        ([("gen", 1, 8, nan)], "line 14: generator 2 has Pmin = 0 and Pmax = nan"),
        ([("gen", 1, 7, nan)], "line 14: generator 2 has status = nan"),
        ([("gen", 1, 5, 0)], "line 14: generator 2 has the voltage set-point 0"),
        ([("branch", 2, 1, 9)], "line 20: branch 3 is at bus 9"),
        ([("branch", 2, 1, 2)], "line 20: branch 3 runs from bus 2 to itself"),
        ([("branch", 2, 2, 0), ("branch", 2, 3, 0)], "line 20: branch 3 has no impedance"),
        ([("branch", 2, 3, inf)], "line 20: branch 3 has x = inf"),
        ([("branch", 2, 5, -5)], "line 20: branch 3 has the rating -5"),
        ([("branch", 2, 8, -1)], "line 20: branch 3 has the tap ratio -1"),
        (TIES_OPEN, "line 8: bus 4 is cut off from the main grid: the case is in 2 islands"),
        ([extra_bus(7, 1, 5)], "line 11: bus 7 is cut off"),
        ([("gencost", [2, 0, 0, 3, 0, 1, 0])], "line 27: mpc.gencost has 4 rows for 3 generators"),
        ([("dcline", [1, 9, 1, 5, 5])], "line 33: DC line 1 is at bus 9"),
    ],
)
def test_bad_elements_are_refused_by_name_and_line(tmp_path, edits, message):
    with refused(f"grid.m, {message}"):
        read(tmp_path, changed(*edits))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([2, 0, 0, 3, -0.01, 20, 0], "is not convex: its quadratic term is -0.01"),
        ([2, 0, 0, 4, 1e-5, 0, 20, 0], "is a polynomial of degree 3"),
        ([1, 0, 0, 3, 0, 0, 50, 1000, 100, 1990], "at 50 MW its slope falls from 20 to 19.8"),
        ([1, 0, 0, 3, 0, 0, 50, 1000, 50, 1500], "points whose MW do not rise"),
        ([1, 0, 0, 1, 50, 1000], "fewer than two different points"),
        ([1, 0, 0, 3, 0, 0, 50, 1000], "needs 6 finite numbers"),
        ([2, 0, 0, 3, nan, 20, 0], "needs 3 finite numbers"),
        ([3, 0, 0, 3, 0, 20, 0], "has model 3"),
    ],
)
def test_bad_costs_are_refused_by_name_and_line(tmp_path, row, message):
    with refused("grid.m, line 29: the cost of generator 2 ", message):
        read(tmp_path, with_cost(row))


def test_a_cost_that_only_rounding_made_non_convex_is_read(tmp_path):
    case = read(tmp_path, with_cost([1, 0, 0, 4, 0, 0, 33.33, 666.67, 66.67, 1333.33, 100, 2000]))
    assert case.generators.cost[1].at(np.array(50.0)) == pytest.approx(1000, abs=0.2)


@pytest.mark.parametrize(
    "row",
    [[2, 0, 0, 3, -1, 110, 0], [1, 0, 0, 3, 0, 0, 50, 900, 150, 1100], [1, 0, 0, 1, 100, 1000]],
)
def test_any_cost_will_do_for_a_fixed_unit(tmp_path, row):
    case = read(tmp_path, with_cost(row, ("gen", 1, 9, 100)))
    assert case.generators.cost[1].at(np.array(100.0)) == pytest.approx(1000)


def test_what_is_out_of_service_is_left_out_unchecked_and_keeps_its_number(tmp_path):
    edits = [("gen", 1, 7, 0), ("gen", 1, 8, nan), ("branch", 2, 10, 0), ("branch", 2, 3, nan)]
    case = read(tmp_path, with_cost([2, 0, 0, 3, -1, 0, 0], *edits))
    assert case.generators.number.tolist() == [1, 3]
    assert case.branches.number.tolist() == [1, 2, 4, 5, 6, 7, 8]
    assert case.idle_branches == {3}
    np.testing.assert_equal(case.buses.held_voltage_pu, [1.04, nan, nan, nan, 1.01, nan])


def test_isolated_buses_and_dead_islands_are_left_out_with_a_note(tmp_path):
    dead = [extra_bus(8, 1, 0), extra_bus(9, 1, 0), extra_branch(8, 9)]
    case = read(tmp_path, changed(extra_bus(7, 4, 12), extra_branch(7, 1), ("gen", 2, 0, 7), *dead))
    assert (case.isolated_buses, case.idle_branches) == ({7, 8, 9}, {9, 10})
    assert case.notes[0].endswith("buses 7, 8, 9, with 12 MW of load and generator 3.")


@pytest.mark.parametrize(
    ("edits", "reference", "note"),
    [
        ([("gen", 0, 7, 0)], 1, None),
        ([("bus", 0, 1, 1)], 2, "no buses are marked"),
    ],
)
def test_there_is_one_reference_bus(tmp_path, edits, reference, note):
    case = read(tmp_path, changed(*edits))
    assert case.buses.number[case.buses.is_reference].tolist() == [reference]
    assert note in case.notes[0] if note else not case.notes


def test_a_second_reference_bus_is_refused_unless_the_case_is_one_regions(tmp_path):
    with refused("line 9: bus 5 is a second reference bus, beside bus 1", "type 2"):
        read(tmp_path, changed(("bus", 4, 1, 3)))
    case = read(tmp_path, changed(("bus", 4, 1, 3), ("gen", 0, 7, 0)), partial=True)
    assert case.buses.number[case.buses.is_reference].tolist() == [5]
    assert "2 buses are marked" in case.notes[0]


def test_the_last_unit_on_a_bus_sets_its_voltage(tmp_path):
    case = read(tmp_path, changed(("gen", 2, 0, 2)))
    assert case.buses.held_voltage_pu[1] == 1.01
    assert "the units at bus 2 differ" in case.notes[0]


def test_a_dc_line_delivers_its_schedule_less_its_losses(tmp_path):
    line = [1, 6, 1, 40, 0, *[0] * 10, 1, 0.05]
    case = read(tmp_path, changed(("dcline", line), ("dcline", [2, 3, 0, *line[3:]])))
    assert case.dc_line_mw.tolist() == [40, 0, 0, 0, 0, -37]


def test_a_schedule_that_runs_backwards_loses_power_too(tmp_path):
    case = read(tmp_path, changed(("dcline", [1, 6, 1, -38, 0, *[0] * 10, 1, 0.05])))
    assert case.dc_line_mw == pytest.approx([-38, 0, 0, 0, 0, 41])


@pytest.mark.parametrize(
    "rest", [[40, 41], [-40, -38], [0, 0, *[0] * 10, -1, 0], [0, 0, *[0] * 10, 0, -0.05]]
)
def test_a_dc_line_that_makes_power_is_refused(tmp_path, rest):
    with refused("line 33: DC line 1 would deliver more than it is sent"):
        read(tmp_path, changed(("dcline", [1, 6, 1, *rest])))


def test_a_dc_line_has_matpowers_limits_and_losses(tmp_path):
    line = [1, 6, 1, 40, 0, *[0] * 4, -20, 50, *[0] * 4, 1, 0.05]
    case = read(tmp_path, changed(("dcline", [2, 3, 0, *line[3:]]), ("dcline", line)))
    lines = case.dc_lines
    assert (lines.name, lines.from_bus, lines.to_bus, lines.max_mw) == ("DC line 2", 1, 6, 50)
    # Backwards, the limit holds at the to-bus.
    assert lines.min_mw - lines.loss_mw == -20
    assert not case.dc_line_notes(optimised=True)


@pytest.mark.parametrize(
    "rest", [[], [0, 0, 1, 1, "NaN", 5], [0, 0, 1, 1, 0, "Inf", 0, 0, 0, 0, 3, 0]]
)
def test_a_dc_line_without_usable_limits_keeps_its_schedule(tmp_path, rest):
    case = read(tmp_path, changed(("dcline", [1, 6, 1, 40, 37, *rest])))
    lines = case.dc_lines
    assert (lines.min_mw, lines.max_mw, lines.loss_mw, lines.loss_fraction) == (40, 40, 3, 0)
    assert "no finite range" in case.dc_line_notes(optimised=True)[0]


def test_missing_costs_are_refused_unless_asked_for(tmp_path):
    tables = six_buses()
    del tables["gencost"]
    with refused("line 13: no cost for generators 1, 2, 3", "generator table"):
        read(tmp_path, tables)
    assert list(read(tmp_path, tables, require_costs=False).generators.cost) == [None] * 3
    assert read(tmp_path, six_buses()).generators.cost[0] == QuadraticCost(0.02, 12, 100)


def test_a_partial_case_may_be_in_pieces_without_a_reference(tmp_path):
    case = read(tmp_path, changed(*TIES_OPEN, ("bus", 0, 1, 2), extra_bus(7, 1, 0)), partial=True)
    assert len(case.buses) == 7
    assert not case.buses.is_reference.any()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("grid.m", m_text(six_buses()).replace(";\n\t", "; ")),
        ("grid.m", m_text(six_buses()) + "damaged ["),
        ("grid.raw", "0,100,33\n\n\n" + "1,'\n" * 6),
    ],
    ids=["one line", "before parsing", "RAW before parsing"],
)
def test_too_many_buses_are_refused(tmp_path, monkeypatch, name, text):
    monkeypatch.setattr(bounds, "MAX_BUSES", 5)
    with refused("has more than the limit of 5 buses."):
        read(tmp_path, text, name)


def test_a_case_at_the_bus_limit_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(bounds, "MAX_BUSES", 6)
    assert len(read(tmp_path, m_text(six_buses()).replace("\t230", " ...\n230")).buses) == 6
