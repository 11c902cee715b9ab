import contextlib

import numpy as np
import powerio
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccopf_agents.errors import InputError
from tests.support.cases import assert_same_grid, changed, m_text, refused
from tests.support.cases import read as read_any

SECTIONS = {
    "BUS": "1,'A/B, C',230,3,1,7\n2,'Öl',115,2,2,7,1,1,0,1.05,0.95\n3,'',20,1,2,8",
    "LOAD": "3,'1',1,,,40,10,5,2,3,-1\n3,'2',0,,,99,99",
    "FIXED SHUNT": "",
    "GENERATOR": "1,'1',0,0,99,-99,1.02,0,100,0,1,0,0,1,1,100,80,10",
    "BRANCH": "1,-2,'1',0.01,0.1,0.02,60\n2,3,'1',0,0.2",
    "TRANSFORMER": "",
    **dict.fromkeys(["AREA", "TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION"], ""),
    **dict.fromkeys(["MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE"], ""),
    **dict.fromkeys(["INTER-AREA TRANSFER", "OWNER", "FACTS", "SWITCHED SHUNT", "GNE"], ""),
    "INDUCTION MACHINE": "",
}


def raw(**records):
    """Revision 33. Transformers start on line 17, and each later section one line further on."""
    sections = {**SECTIONS, **{k.replace("_", " ").upper(): v for k, v in records.items()}}
    assert len(sections) == len(SECTIONS)
    ends = [f"0 / BEGIN {name} DATA" for name in list(sections)[1:]] + ["0\nQ\n"]
    lines = [line for pair in zip(sections.values(), ends, strict=True) for line in pair if line]
    return "\n".join(["0, 100.0, 33, 0, 0, 60 / written for a test", "Bob's grid", "", *lines])


def read(folder, text):
    return read_any(folder, text, "grid.raw", require_costs=False)


def test_fields_defaults_and_loads(tmp_path):
    case = read(tmp_path, raw(fixed_shunt="2,'1',1,3,20", switched_shunt="2,1,0,1,1,1,0,100,'',5"))
    assert (case.buses.load_mw[2, 0], case.buses.load_mvar[2, 0]) == (48, 13)
    assert (case.buses.shunt_mw[1], case.buses.shunt_mvar[1]) == (3, 25)
    assert case.buses.v_max_pu.tolist() == [1.1, 1.05, 1.1]
    assert (case.area.tolist(), case.zone.tolist()) == ([1, 2, 2], [7, 7, 8])
    assert (case.generators.p_min_mw[0], case.generators.p_max_mw[0]) == (10, 80)
    assert case.branches.rating_mw.tolist() == [60, np.inf]


@pytest.mark.parametrize(
    "text",
    [
        raw().encode("utf-16"),
        raw().replace("\n", "\r\n").encode("latin-1"),
        raw().replace(",,,", ",1,1,").replace(",", "  "),
        raw().replace(",", " , ").replace("DATA\n", "DATA\n@! a comment\n"),
        raw().partition("0 / BEGIN TRANSFORMER")[0] + "Q\n",
    ],
    ids=["UTF-16", "Latin-1", "spaces", "comments", "early Q"],
)
def test_each_way_of_writing_gives_the_same_grid(tmp_path, text):
    assert_same_grid(read(tmp_path, text), read(tmp_path, raw()))


@pytest.mark.parametrize(
    "name", ["O'Hara 1", "L'Ile d'Or", "JONES' 1   ", "JONES'", "O''Hara", "'T VELD", "d'A/B, C"]
)
def test_a_name_may_hold_apostrophes(tmp_path, name):
    case = read(tmp_path, raw().replace("Öl", name))
    assert_same_grid(case, read(tmp_path, raw()))
    assert any(name.strip() in found for found in case.buses.name)


@pytest.mark.parametrize("first_line", ["0, 100.0, 30", "0, 100.0 / PSS/E-30.3 MON", "0,100,31"])
def test_old_revisions_have_their_shunts_elsewhere(tmp_path, first_line):
    buses = "1,'A',230,3,{}1,7\n2,'B',115,2,{}2,7,1,1,0\n3,'',20,1,{}2,8"
    new = raw(
        bus=buses.format("", "", ""),
        fixed_shunt="2,'1',1,3,20",
        switched_shunt="3,1,0,1,1,1,0,100,'',5",
    )
    old_shunt = "3,1,1,1,0,100,'',5,2,10"
    if first_line.endswith("31"):
        old = new.replace("3,1,0,1,1,1,0,100,'',5", old_shunt).partition("\n")[2]
    else:
        sections = [buses.format("0,0,", "3,20,", "0,0,")]
        sections += [SECTIONS[name] for name in ("LOAD", "GENERATOR", "BRANCH")]
        sections += [*[""] * 4, old_shunt, *[""] * 7]
        old = "title\ntitle\n" + "".join(f"{section}\n0\n" for section in sections)
    case = read(tmp_path, f"{first_line}\n{old}")
    assert case.buses.shunt_mvar.tolist() == [0, 20, 5]
    assert_same_grid(case, read(tmp_path, new))


def test_a_vsc_line_is_rated_by_its_weaker_converter_and_another_not_at_all(tmp_path):
    vsc = "'V',1\n1,2,1,-30,1,0,0,0,80\n3,1,1,100,1,0,0,0,70"
    case = read(tmp_path, raw(vsc_dc_line=vsc, **{"TWO-TERMINAL DC": "'D',1,5,20,500\n1\n3"}))
    assert (case.dc_lines.min_mw.tolist(), case.dc_lines.max_mw.tolist()) == ([20, -70], [20, 70])
    assert "the flow of DC line 1 is held fixed, since" in case.dc_line_notes(optimised=True)[0]


def written_by_powerio(folder, revision):
    edits = [("branch", 7, 8, 0.95), ("branch", 7, 9, -3), ("branch", 7, 4, 0), ("bus", 2, 5, 9)]
    tables = changed(*edits, ("gen", 1, 7, 0), ("branch", 2, 10, 0), ("bus", 2, 4, 2))
    tables["dcline"] = [[1, 6, 1, 25, 25, 0, 0, 1, 1, 0, 50, 0, 0, 0, 0, 0, 0]]
    tables["branch"] = [[*row, -360, 360] for row in tables["branch"]]
    (folder / "source.m").write_text(m_text(tables))
    return tables, powerio.emit(powerio.parse(folder / "source.m"), revision).text


@pytest.mark.parametrize("revision", ["psse", "psse34", "psse35"])
def test_each_revision_from_another_writer_equals_its_source(tmp_path, revision):
    tables, text = written_by_powerio(tmp_path, revision)
    assert_same_grid(read(tmp_path, text), read_any(tmp_path, tables), skip=["cost"])


def test_what_came_with_revision_34(tmp_path):
    _, text = written_by_powerio(tmp_path, "psse35")
    for section, record in {
        "LOAD": "1,'9',1,1,1,30,9,0,0,0,0,1,1,0,12,4,1",
        "SYSTEM SWITCHING DEVICE": "1,4,'1',0.0002,70" + ",0" * 11 + ",1",
        "SWITCHED SHUNT": "1,'1',1,0,1,1.1,0.9,0,0,100,'',-15",
        "SUBSTATION": "1,'S'\n1,'N',1,1\n0\n1,2,'1','B',2,1\n0\n0",
    }.items():
        text = text.replace(f"BEGIN {section} DATA\n", f"BEGIN {section} DATA\n{record}\n")
    case = read(tmp_path, text)
    assert (case.buses.load_mw[0, 0], case.buses.shunt_mvar[0]) == (30, -15)
    assert (case.fixed_generation_mw[0], case.fixed_generation_mvar[0]) == (12, 4)
    switch = case.branches.take(case.branches.number == 8)
    assert (switch.to_bus, switch.x_pu, switch.rating_mw) == (4, 0.0002, 70)
    with refused("an open switch in a substation"):
        read(tmp_path, text.replace("'B',2,1", "'B',2,0"))


@pytest.mark.parametrize(
    "record",
    [
        "1,2,0,'1',1,1\n0.006,0.008\n1.05,0,30,70\n0.5",
        "1,2,0,'1',2,2\n0.003,0.004,50\n241.5,0,30,70\n57.5",
        "1,2,0,'1',3,3\n150000,0.005,50\n1,241.5,30,70\n0.5,0",
    ],
)
def test_one_transformer_in_each_of_its_units(tmp_path, record):
    b = read(tmp_path, raw(transformer=record)).branches
    found = [b.r_pu[2], b.x_pu[2], b.tap[2], b.shift_deg[2], b.rating_mw[2]]
    assert found == pytest.approx([0.006 / 4, 0.008 / 4, 2.1, 30, 70])


@pytest.mark.parametrize("magnetising", ["1,0.003,-0.004", "2,300000,0.01"])
def test_magnetising_current_is_a_shunt(tmp_path, magnetising):
    case = read(tmp_path, raw(transformer=f"1,2,0,'1',1,1,{magnetising}\n0,0.1,50\n1\n1"))
    assert case.buses.shunt_mvar[0] == pytest.approx(-0.4)


def test_impedance_correction_follows_the_phase_shift(tmp_path):
    record = "1,2,0,'1'\n0,0.1\n1,0,15,0,0,0,3,0,30,-30,9,-9,33,4\n1"
    text = raw(transformer=record, impedance_correction="4,-30,1.4,0,1,30,1.4,0,0")
    assert read(tmp_path, text).branches.x_pu[2] == pytest.approx(0.12)


@pytest.mark.parametrize(
    ("status", "windings"), [(1, [1, 2, 3]), (2, [1, 3]), (3, [1, 2]), (4, [2, 3]), (0, [])]
)
def test_three_windings_meet_in_a_star_point(tmp_path, status, windings):
    record = f"1,2,3,'1',1,1,1,0,0,2,'',{status}\n0,0.3,100,0,0.5,100,0,0.4,100\n1.1\n1\n1,0,30,9"
    legs = read(tmp_path, raw(transformer=record)).branches.take(slice(2, None))
    assert legs.from_bus.tolist() == (legs.number - 2).tolist() == windings
    assert legs.to_bus.tolist() == [11] * len(windings)
    assert legs.x_pu == pytest.approx([0.1 * winding for winding in windings])
    assert legs.tap.tolist() == [1.1 if winding == 1 else 1 for winding in windings]


def test_a_star_leg_of_no_impedance_is_read(tmp_path):
    record = "1,2,3,'1'\n0,0.1,100,0,0.2,100,0,0.1,100\n1\n1\n1"
    assert 0 < read(tmp_path, raw(transformer=record)).branches.x_pu[2] < 1e-6


@pytest.mark.parametrize(
    ("section", "record", "draw"),
    [
        ("TWO-TERMINAL DC", "'D',1,5,-30,500\n1\n3", [30, 0, -30]),
        ("TWO-TERMINAL DC", "'D',2,5,60,500\n3\n2", [0, -30, 30]),
        ("TWO-TERMINAL DC", "'D',0,5,30,500\n1\n3", [0, 0, 0]),
        ("VSC DC LINE", "'V',1\n1,2,1,-30\n3,1,1,100", [30, 0, -30]),
        ("VSC DC LINE", "'V',1\n1,1,1,100\n3,2,1,30", [30, 0, -30]),
    ],
)
def test_dc_lines_carry_their_schedule(tmp_path, section, record, draw):
    assert read(tmp_path, raw(**{section: record})).dc_line_mw.tolist() == draw


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (raw().replace(", 33,", ", 29,"), "line 1: this RAW file is revision 29"),
        (raw().replace(", 33,", ", 30,"), "line 10: fixed shunt data begins here"),
        (raw().replace(", 33, 0, 0, 60", ""), "line 1: this RAW file names no revision"),
        (raw().replace(", 33,", ", 34,"), "line 14: in revision 34 a branch has its quoted name"),
        ("1" + raw(generator="")[1:], "line 1: this RAW file holds changes"),
        (raw().replace("0 / BEGIN FIXED SHUNT DATA\n", ""), "line 10: generator data begins here"),
        (raw().partition("\n2,3,")[0], "line 14: the file ends within its branch data"),
        (raw().replace("0.2", "O.2"), "line 15: X of this branch line is 'O.2'"),
        (raw().replace("'Öl'", "'Öl"), "line 5: a quote opens"),
        (raw(load="9,'1',1,1,1,5"), "line 8: the case has no bus 9"),
        (raw(transformer="1,2,0,'1',4\n0,0.1\n1\n1"), "line 17: CW is 4"),
        (raw(**{"MULTI-TERMINAL DC": "'M',0,0,0,1"}), "line 22: a multi-terminal DC line"),
        (raw(facts="'F',1,2,1"), "line 27: a series FACTS device"),
        (raw(gne="'G','model'"), "line 29: a GNE device"),
        (raw(induction_machine="3,'1',1"), "line 30: an induction machine"),
        ("Dear reader", "line 1: this is not a PSS/E RAW file"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_faults_are_named(tmp_path, text, message):
    with refused(f"grid.raw, {message}"):
        read(tmp_path, text)


FULL = raw(transformer="1,2,3,'1',2,3\n9,0.3,100,9,0.5,100,9,0.4,100\n230\n115\n20")


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    at=st.integers(0, FULL.index("AREA")),
    cut=st.integers(0, 6),
    put=st.lists(st.sampled_from([*"/,'-.\n 09Q", "1e308"]), max_size=3),
)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, at, cut, put):
    with contextlib.suppress(InputError):
        case = read(tmp_path_factory.getbasetemp(), FULL[:at] + "".join(put) + FULL[at + cut :])
        assert np.isfinite(case.branches.x_pu).all()


def test_a_phase_shifter_as_matpower_saves_it_has_the_nominal_ratio(tmp_path):
    record = "1,3,0,1,1,1,1,0,0,2,'  ',1\n0.01,0.085,100\n0,0,5,250\n1,0"
    branches = read(tmp_path, raw(transformer=record)).branches
    assert (branches.tap[-1], branches.shift_deg[-1], branches.x_pu[-1]) == (1, 5, 0.085)
