"""A file past a size limit is refused by that limit's name, within 2 GB of memory."""

import json
import resource
import shutil
import zipfile
from pathlib import Path

import openpyxl
import pytest
import yaml

from ccopf_agents.errors import InputError
from ccopf_agents.files.table import read_table
from ccopf_agents.formats.region_file import parse_region
from tests.support.commands import ccopf
from tests.support.studies import nine_bus, written

AGENT = Path(__file__).parents[1] / "formats/samples/version-3/angles/agents/north"
SHEET = "xl/worksheets/sheet1.xml"
NAMESPACE = b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"


def workbook(path, rows_xml):
    openpyxl.Workbook().save(path)
    with zipfile.ZipFile(path) as empty:
        members = {name: empty.read(name) for name in empty.namelist()}
    form = b'<worksheet xmlns="%b"><sheetData>%b</sheetData></worksheet>'
    members[SHEET] = form % (NAMESPACE, rows_xml)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


def large_region():
    region = json.loads((AGENT / "region.json").read_text())
    buses = [{"number": number, "load_mw": 1.0} for number in range(1, 150_001)]
    return json.dumps(region | {"periods": 2016, "buses": buses})


def refusal_within_2_gb(folder, *arguments):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))

    return ccopf(*arguments, cwd=folder, expect=2, preexec_fn=cap).stderr


def check(folder, **keys):
    written(folder / "study.yaml", yaml.safe_dump(nine_bus(**keys)))
    return refusal_within_2_gb(folder, "check", "study.yaml")


def report(folder, region_text):
    shutil.copytree(AGENT, folder / "north")
    written(folder / "north" / "region.json", region_text)
    return refusal_within_2_gb(folder, "report", "north")


def test_just_past_each_limit(tmp_path):
    with pytest.raises(InputError, match="limit of 500,000 cells"):
        read_table(written(tmp_path / "t.csv", "period,mw\n1" + ",1" * 500_000), ["period"])
    with pytest.raises(InputError, match="limit of 10,000,000 characters"):
        read_table(written(tmp_path / "t.csv", "period,mw\n" + "1" * 10_000_001), ["period"])
    for rows_xml in (b"<row>" + b"<c/>" * 16_385 + b"</row>", b"<row/>" * (2**20 + 1)):
        with pytest.raises(InputError, match="limit of 1,048,576 rows or 16,384 columns"):
            read_table(workbook(tmp_path / "t.xlsx", rows_xml), ["period"])
    with pytest.raises(InputError, match="limit of 50,000,000 bus-periods"):
        parse_region(large_region(), "region.json")


@pytest.mark.slow
@pytest.mark.parametrize("header", ["", "period,load_mw\n"])
@pytest.mark.parametrize("cell", ["12,", "12 "])
def test_a_csv_row_of_tens_of_millions_of_cells(tmp_path, header, cell):
    written(tmp_path / "t.csv", header + cell * 50_000_000)
    assert "limit of" in check(tmp_path, load_profile="t.csv")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cell", "cells", "rows"), [(b"<c/>", 40_000_000, 1), (b"<c><v>1</v></c>", 2, 2_000_000)]
)
def test_a_sheet_that_is_too_wide_or_too_long(tmp_path, cell, cells, rows):
    workbook(tmp_path / "t.xlsx", (b"<row>" + cell * cells + b"</row>") * rows)
    assert "limit of 1,048,576 rows or 16,384 columns" in check(tmp_path, load_profile="t.xlsx")


@pytest.mark.slow
@pytest.mark.parametrize("value", ["{},", "[],", "1.5,", '"ab",', '{"number":1},'])
def test_180_mb_of_json(tmp_path, value):
    text = '{"buses": [' + value * (180_000_000 // len(value)) + "0]}"
    assert "limit of" in report(tmp_path, text)
    assert "limit of" in check(tmp_path, case="north/region.json")


@pytest.mark.slow
def test_180_mb_of_json_in_one_mapping(tmp_path):
    text = "{" + ",".join(f'"{key}":1' for key in range(14_000_000)) + "}"
    assert "memory limit of" in report(tmp_path, text)


@pytest.mark.slow
def test_a_region_of_too_many_buses_and_periods(tmp_path):
    assert "limit of 50,000,000 bus-periods" in report(tmp_path, large_region())
