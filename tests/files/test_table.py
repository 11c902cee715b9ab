import math

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccopf_agents.errors import InputError
from ccopf_agents.files.numerals import parse_number
from ccopf_agents.files.table import read_table
from tests.support.studies import written


def values(path):
    table = read_table(path, ["period"])
    return table.numbers(table.require("load_mw")).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "period,load_mw\n1,1200.5\n2,1.125\n",
        "Period ; Load (MW)\n1 ; 1200,5\n2 ; 1,125\n",
        "period;load_mw\n1;1.200,5\n2;1,125\n",
        '"period";"Load\n(MW)"\n"1" ;"1200,5" \n2;1,125',
        "period;load_mw\n1;1200.5\n2;1.125\n",
        'period,load_mw\n1,"1,200.5"\n2,1.125\n',
        'period,load_mw\n1,"1200,5"\n2,"1,125"\n',
        "PERIOD\tLOAD MW\n1\t1\xa0200,5\n2\t1,125\n",
        "period   load_mw\n  1  1200.5\n  2  1.125\n",
        "sep=;\nLoad, by period\n;\n\nperiod;load_mw;;\n1;1200,5;;\n;;;\n2;1,125;;\n\n",
        "Period,winter\nperiod,load_mw\nh,MW\n1,1200.5\n# checked\n2,1.125\nTotal,1201.625\n",
        "# period,load_mw\n1.0e+00,1.2005e+03\n2.0e+00,1.125e+00\n",
        ",period,load_mw\n0,1,1200.5\n1,2,1.125\n",
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_values(tmp_path, text):
    assert values(written(tmp_path / "t.csv", text)) == [1200.5, 1.125]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("period,load_mw\n1,0,67\n", "line 2: a value stands in a column that has no name"),
        ("period;load_mw\n1;1.200\n2;950\n", "line 2: '1.200' .* is ambiguous"),
        ('period,load_mw\n1,"1,200"\n', "ambiguous"),
        ("period;load_mw\n1;0,5\n2;1.125\n", "line 3: '1.125' .* is ambiguous"),
        pytest.param("period\n" + "1\n" * 2_000_000, "limit of 2,000,000 rows", id="long"),
        ("Title\n\nperiod,load_mw\n1,5\n\n2,n/a\n", "line 6: column 'load_mw' holds 'n/a'"),
        ("period,load_mw\n1,NaN\n", "holds 'NaN'"),
        ("period,load_mw\n1,1e999\n", "finite"),
        ("period,load_mw\n1,1_0\n", "Write a number"),
        ("period,load_mw\n1\n", "is empty"),
        ("period,load_mw,Load MW\n1,2,3\n", "mean the same"),
        ("period,load\n1,2\n", "needs a column 'load_mw'"),
        ("1,2\n3,4\n", "no header"),
        ("period,load_mw\n", "no rows"),
        ('period,load_mw,note\n1,2,"open\n2,3,x\n', "line 2: .* quote"),
        (b"\xd0\xcf\x11\xe0 old", "Save it as xlsx"),
        (b"PK\x03\x04 broken", "not a readable xlsx"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        values(written(tmp_path / "t.csv", text))


def test_blanks_and_infinity_where_the_caller_allows_them(tmp_path):
    table = read_table(written(tmp_path / "t.csv", "gen,max\n1,\n2,Inf\n3,50%\n"), ["gen"])
    assert table.numbers(1, blank=-1, allow_infinite=True).tolist() == [-1, math.inf, 0.5]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_s_table_is_found_on_any_sheet(tmp_path):
    rows = [["Title"], [], [None, "Period", "Load MW"], [None, 1, 1.125], [None, 2, "7"]]
    path = workbook(tmp_path / "t.xlsx", About=[["Made up"]], Data=rows)
    assert values(path) == [1.125, 7]
    assert read_table(path, ["period"]).lines == [4, 5]


def test_of_several_sheets_one_must_be_named(tmp_path):
    header = ["period", "load_mw"]
    path = workbook(tmp_path / "t.xlsx", May=[header, [1, 5]], June=[header, [1, 6]])
    assert values(tmp_path / "t.xlsx#june") == [6]
    with pytest.raises(InputError, match="several sheets: May, June"):
        values(path)
    with pytest.raises(InputError, match="no such sheet"):
        values(tmp_path / "t.xlsx#July")


def test_a_formula_without_a_value_is_not_a_blank(tmp_path):
    table = read_table(workbook(tmp_path / "t.xlsx", A=[["gen", "max"], [1, "=2*3"]]), ["gen"])
    with pytest.raises(InputError, match=r"holds '=2\*3'"):
        table.numbers(1, blank=0)


@settings(derandomize=True, deadline=None)
@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'.", " ."]))
def test_grouped_numbers_round_trip(hundredths, marks):
    text = f"{hundredths / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(text, marks[1]) == hundredths / 100


@pytest.mark.parametrize(("delimiter", "mark"), [(",", ","), (";", ".")])
def test_a_long_column_shows_that_a_mark_groups_thousands(tmp_path, delimiter, mark):
    loads = list(range(985, 1100, 5))
    rows = [f'{i}{delimiter}"{load:_}"'.replace("_", mark) for i, load in enumerate(loads)]
    text = "\n".join([f"period{delimiter}load_mw", *rows])
    assert values(written(tmp_path / "t.csv", text)) == loads
