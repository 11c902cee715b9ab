"""A small grid written for the tests, and a way to save it as a .m file."""

import re
from dataclasses import fields

import numpy as np
import pytest

from ccopf_agents.errors import InputError
from ccopf_agents.study.cases.read import read_case


def six_buses():
    """Two triangles and two ties. The cheap unit at bus 1 is held back by branch 7."""
    bus = [
        [1, 3, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9],
        [2, 2, 20, 5, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9],
        [3, 1, 60, 15, 0, 0, 1, 1, 0, 230, 2, 1.1, 0.9],
        [4, 1, 70.5, 20, 0, 0, 2, 1, 0, 230, 2, 1.1, 0.9],
        [5, 2, 30, 10, 0, 0, 2, 1, 0, 230, 3, 1.1, 0.9],
        [6, 1, 90, 25, 0, 0, 2, 1, 0, 230, 3, 1.05, 0.95],
    ]
    gen = [
        [1, 0, 0, 99, -99, 1.04, 100, 1, 250, 10],
        [2, 0, 0, 99, -99, 1.02, 100, 1, 100, 0],
        [5, 0, 0, 99, -99, 1.01, 100, 1, 200, 5],
    ]
    branch = [
        [1, 2, 0.01, 0.08, 0.02, 0, 0, 0, 0, 0, 1],
        [1, 3, 0.02, 0.12, 0.03, 150, 0, 0, 0, 0, 1],
        [2, 3, 0.01, 0.1, 0.02, 0, 0, 0, 0, 0, 1],
        [4, 5, 0.02, 0.11, 0.02, 0, 0, 0, 0, 0, 1],
        [4, 6, 0.01, 0.09, 0.01, 0, 0, 0, 0, 0, 1],
        [5, 6, 0.03, 0.15, 0.04, 120, 0, 0, 0, 0, 1],
        [3, 4, 0.01, 0.07, 0.02, 45, 0, 0, 0, 0, 1],
        [2, 6, 0.02, 0.2, 0.05, 80, 0, 0, 0, 0, 1],
    ]
    gencost = [[2, 0, 0, 3, 0.02, 12, 100], [2, 0, 0, 3, 0.05, 18, 50], [2, 0, 0, 3, 0.03, 35, 0]]
    return {"baseMVA": 100, "bus": bus, "gen": gen, "branch": branch, "gencost": gencost}


def changed(*edits):
    """The six buses after each edit: (table, row, column, value), or (table, new row)."""
    case = six_buses()
    for table, *edit in edits:
        if len(edit) == 1:
            case.setdefault(table, []).append(edit[0])
        else:
            row, column, value = edit
            case[table][row][column] = value
    return case


def m_text(case):
    """For the six buses, the tables' first rows are on lines 5, 13, 18 and 28."""
    lines = ["function mpc = grid", "mpc.version = '2';", f"mpc.baseMVA = {case['baseMVA']};"]
    for name, rows in case.items():
        if name != "baseMVA":
            lines.append(f"mpc.{name} = [")
            lines += ["\t" + "\t".join(map(str, row)) + ";" for row in rows]
            lines.append("];")
    return "\n".join(lines) + "\n"


def read(folder, content, name="grid.m", table=None, **options):
    """Save a case, given as tables, text or bytes, and read it back."""
    content = m_text(content) if isinstance(content, dict) else content
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    if table is not None:
        (folder / "units.csv").write_text(table, encoding="utf-8")
        options["generator_table"] = folder / "units.csv"
    return read_case(name, folder, **options)


def refused(*words):
    """Expect an InputError that holds `words`, in this order."""
    return pytest.raises(InputError, match=".*".join(map(re.escape, words)))


def assert_same_grid(actual, expected, skip=()):
    assert actual.base_mva == expected.base_mva
    for table in ("buses", "branches", "generators"):
        for field in fields(getattr(expected, table)):
            one, other = (getattr(getattr(case, table), field.name) for case in (actual, expected))
            if field.name in (*skip, "name"):
                continue
            if field.name in ("cost", "fuel"):
                assert list(one) == list(other)
            else:
                np.testing.assert_allclose(one, other, 1e-12, 1e-12, err_msg=field.name)
    for name in {"area", "zone", "dc_line_mw"} - set(skip):
        np.testing.assert_allclose(getattr(actual, name), getattr(expected, name), err_msg=name)
