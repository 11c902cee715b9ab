import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccopf_agents.errors import InputError
from tests.support.cases import assert_same_grid, m_text, read, refused, six_buses

TEXT = m_text(six_buses())
NAMED = TEXT + "% Zürich\nmpc.bus_name = {'Zürich 50% [A'; 'it''s };'; \"x\"};\n"
OLD_FORMAT = TEXT.replace("mpc.", "").replace("mpc =", "[baseMVA, bus, gen, branch, gencost] =")

SAME = {
    "BOM": NAMED.encode("utf-8-sig"),
    "UTF-16": NAMED.encode("utf-16"),
    "Latin-1": NAMED.encode("latin-1"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "commas": TEXT.replace("\n\t", "\n").replace("\t", ","),
    "no semicolons": TEXT.replace(";", ""),
    "one line a table": TEXT.replace(";\n\t", "; "),
    "continued rows": TEXT.replace("\t230", " ... the base, in kV; [\n 230"),
    "continued statement": TEXT.replace("mpc.gen = [", "mpc.gen = ...\n["),
    "comments": TEXT.replace(";\n", "; % it's ]; 1 2 3\n"),
    "block comment": TEXT.replace("mpc.gen = [\n", "mpc.gen = [\n%{\n %{\n %}\n9 9 9;\n%}\n"),
    "arithmetic": TEXT.replace("70.5", "141/2").replace("= 100", "= sqrt(4) * 5e1"),
    "Fortran exponent": TEXT.replace("70.5", "7.05D+1"),
    "another name": TEXT.replace("mpc", "grid_data"),
    "a name with a dash": TEXT.replace("= grid", "= my-grid (2)"),
    "script": TEXT.partition("\n")[2],
    "first format": OLD_FORMAT,
    "branch not taken": TEXT + "fix = 0;\nif fix\n for k = 1:2\n mpc.gen(k, 9) = 0;\n end\nend\n",
    "else": TEXT.replace(
        "mpc.baseMVA = 100;", "if 0, mpc.baseMVA = 1; else\nmpc.baseMVA = 100; end"
    ),
    "after return": TEXT + "return;\nmpc = scale_load(2, mpc);\n",
    "tidy script": "clear all; close all; clc\n" + TEXT.partition("\n")[2] + "k = 2; clear k",
    "more results": TEXT.replace("mpc =", "[mpc, info] =") + "[info, ~] = size(mpc.bus);",
    "then solved": TEXT + "assert(mpc.baseMVA == 100)\nrunpf(mpc);\nsavecase('copy', mpc)",
    "names in a loop": TEXT + "for k = 1:size(mpc.bus, 1)\n mpc.bus_name{k} = num2str(k);\nend",
    "unknown condition": TEXT + "if nargout == 0\n disp(mpc)\nelse\n n = 1;\nend",
    "no bearing": TEXT + "n = size(mpc.bus', 1);\ndisp(n)\nmpc.notes.a = date;\nend\n",
}


@pytest.mark.parametrize("form", SAME)
def test_each_way_of_writing_gives_the_same_grid(tmp_path, form):
    assert_same_grid(read(tmp_path, SAME[form]), read(tmp_path, TEXT))


def test_values_are_those_written(tmp_path):
    case = read(tmp_path, TEXT)
    assert case.buses.load_mw[:, 0].tolist() == [0, 20, 60, 70.5, 30, 90]
    assert case.branches.rating_mw.tolist() == [np.inf, 150, np.inf, np.inf, np.inf, 120, 45, 80]
    assert case.generators.p_min_mw.tolist() == [10, 0, 5]
    assert (case.area.tolist(), case.zone.tolist()) == ([1, 1, 1, 2, 2, 2], [1, 1, 2, 2, 3, 3])
    assert case.notes == ()


@pytest.mark.parametrize(
    "names",
    [
        "define_constants;",
        "[~, ~, C, D, E, F, PD, QD, G, H, I, J, ...\nK, BASE_KV] = idx_bus;"
        "[F, T, BR_R, BR_X] = idx_brch;",
    ],
)
def test_unit_conversion_is_applied(tmp_path, names):
    code = f"""{names}
    Vbase = mpc.bus(1, BASE_KV) * 1e3;
    Sbase = mpc.baseMVA * 1e6;
    mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
    mpc.bus(:, 3:4) = mpc.bus(:, [PD, QD]) ./ 1e3;
    pf = 0.8;
    mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));
    mpc.bus(:, PD) = pf * mpc.bus(:, PD);
    """
    case = read(tmp_path, TEXT + code)
    assert case.branches.x_pu[0] == pytest.approx(0.08 / 529)
    assert case.buses.load_mw[2, 0] == pytest.approx(0.048)
    assert case.buses.load_mvar[2, 0] == pytest.approx(0.036)


@pytest.mark.parametrize("columns", ["PD:PD+1", "QD - 1 : QD", "PD:2*2"])
def test_a_range_of_columns_binds_looser_than_arithmetic(tmp_path, columns):
    code = f"define_constants; mpc.bus(:, {columns}) = mpc.bus(:, {columns}) / 10;"
    buses = read(tmp_path, TEXT + code).buses
    assert (buses.load_mw[2, 0], buses.load_mvar[2, 0]) == (6, 1.5)


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.gencost = mpc.gencost*2;",
        "mpc.gen(1, 9) = 50;",
        "mpc.gen(2, :) = [];",
        "mpc.bus(:, 3) = mpc.bus(:, 3) + 1;",
        "mpc.bus(:, 3) = mpc.bus(:, 3) .* mpc.bus(:, 4);",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * 2^3^2;",
        "mpc.bus(:, 3) *= 2;",
        "mpc.bus(:, 99) = mpc.bus(:, 3);",
        "k = rand; mpc.bus(:, 3) = mpc.bus(:, 3) * k;",
        "k = 2; k(1) = 3; mpc.bus(:, 3) = mpc.bus(:, 3) * k;",
        "pi = rand; mpc.bus(:, 3) = mpc.bus(:, 3) * pi;",
        "mpc(1).bus = 1;",
        "mpc.('bus') = 1;",
        "[mpc, n] = deal(1, 2);",
        "for k = 1:2, mpc.baseMVA = 1; end",
        "if nargin > 0, mpc.baseMVA = 1; end",
        "x = evalc('mpc.baseMVA = 1');",
        "load other.mat",
        "clear",
        "clear k mpc",
        "k = 2; [k, n] = size(mpc.bus); mpc.bus(:, 3) = mpc.bus(:, 3) * k;",
        "k = 2; for k = 1:3, end; mpc.bus(:, 3) = mpc.bus(:, 3) * k;",
        "k = 2; while rand, k = 3; end; mpc.bus(:, 3) = mpc.bus(:, 3) * k;",
        "for k = 1:2, mpc.bus(:, 3) = mpc.bus(:, 3) * 2; end",
        "for k = 1:2 mpc.baseMVA = 1; end",
        "if(nargin)mpc.baseMVA = 1; end",
        "if nargin, else mpc.baseMVA = 1; end",
        "if nargin, return; end",
        "try my_changes; end",
        "mpc.bus(:, 3:1:4) = mpc.bus(:, 3:1:4) * 2;",
        "mpc.dcline = [1 2]';",
    ],
)
def test_any_other_change_is_refused_by_line(tmp_path, statement):
    with refused("grid.m, line 32: ", statement):
        read(tmp_path, TEXT + statement)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TEXT.replace("70.5", "70,5"), ["line 8: this row has 14 numbers where others have 13"]),
        (TEXT.replace("70.5", "seventy"), ["line 8: 'seventy' is not a number"]),
        (TEXT.replace("70.5", "70 - 5"), ["line 8: '-' is not a number"]),
        (TEXT.replace("\t70.5", ",,"), ["line 8: two commas"]),
        (SAME["continued rows"].replace("\t0.15", "\tx"), ["line 29: 'x'"]),
        (SAME["block comment"].replace("\t0.15", "\tx"), ["line 28: 'x'"]),
        (TEXT + "mpc.gen = [mpc.gen; mpc.gen];", ["line 32: 'mpc.gen' is not a number"]),
        (TEXT.partition("0.12")[0], ["line 17", "cut short"]),
        (TEXT.replace("mpc.version = '2'", "[mpc, n] = other"), ["line 2", "may change"]),
        (TEXT + "if 0\n", ["line 32", "no `end`"]),
        (TEXT + "mpc.A = [1 0];", ["line 32: mpc.A holds extra constraints"]),
        (TEXT + "for k = 1:2\nn = k;", ["line 32", "no `end`"]),
        (TEXT + "mpc.bus3p = [1 0];", ["line 32: mpc.bus3p holds a three-phase grid"]),
        (TEXT + "mpc.busdc = [1 0];", ["line 32: mpc.busdc holds a DC grid"]),
        (TEXT.replace("\t1.1\t0.9", "").replace("\t1.05\t0.95", ""), ["line 4", "11 columns"]),
        (TEXT.replace("mpc.branch", "mpc.lines"), ["does not set mpc.branch"]),
        ("Dear reader,\nthis is a letter.", ["line 1: this is not a MATPOWER case"]),
        ("", ["is not a MATPOWER case"]),
        (bytes(range(256)), ["is not a text file"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_faults_are_named(tmp_path, text, words):
    with refused("grid.m", *words):
        read(tmp_path, text)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    at=st.integers(0, len(TEXT)),
    cut=st.integers(0, 12),
    put=st.lists(
        st.sampled_from([*"[](){};,'%=-.\n 09e", "...", "NaN", "Inf", "1e308"]), max_size=3
    ),
)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, at, cut, put):
    with contextlib.suppress(InputError):
        case = read(tmp_path_factory.getbasetemp(), TEXT[:at] + "".join(put) + TEXT[at + cut :])
        assert np.isfinite(case.buses.load_mw).all()
        assert case.buses.is_reference.sum() == 1
