"""Each thing that a reader leaves out has its note, in the studies that it can change."""

from pathlib import Path

import pytest

from ccopf_agents.study.cases import matpower_omissions, pandapower_omissions, raw_omissions
from ccopf_agents.study.load import load_study
from tests.study.cases.test_raw_file import raw
from tests.support.cases import changed, m_text, read
from tests.support.pandapower_net import LINE, to_json
from tests.support.studies import written

MANUAL = (Path(__file__).parents[3] / "docs/cases.md").read_text(encoding="utf-8")
NO_MVAR_LIMITS = [("gen", row, at, q) for row in range(3) for at, q in ((3, 9999), (4, -9999))]


def m_case(*edits, members="", gen_columns=()):
    case = changed(*NO_MVAR_LIMITS, *edits)
    case["gen"] = [[*row, *gen_columns] for row in case["gen"]]
    return m_text(case) + members


def dc_line(flow_mw, least_mw):
    return "dcline", [1, 6, 1, flow_mw, 0, 0, 0, 1, 1, least_mw, 50, 0, 0, 0, 0, 0, 0.05]


def raw_case(**records):
    return raw(**{"load": "3,'1',1,,,40,10", "generator": "1,'1'"} | records)


def transformer(head="", winding=""):
    return raw_case(transformer=f"1,2,0,'1',1,1,1{head}\n0,0.1\n1,0,0,0,0,0{winding}\n1")


def net(**changes):
    """`changes` are the cells of each table's element 0."""
    tables = {
        "bus": {0: {"vn_kv": 110}, 1: {"vn_kv": 110}},
        "ext_grid": {0: {"bus": 0, "vm_pu": 1}},
        "load": {0: {"bus": 1, "p_mw": 50}},
        "line": {number: {**LINE, "from_bus": 0, "to_bus": 1} for number in (0, 1)},
    }
    for table, cells in changes.items():
        tables.setdefault(table, {}).setdefault(0, {}).update(cells)
    return to_json(tables)


def flexible_load(**costs):
    costs = {table: {"et": "load", "element": 0} | cells for table, cells in costs.items()}
    return net(load={"controllable": True, "min_p_mw": 0, "max_p_mw": 9}, **costs)


LINK = {"from_bus": 0, "to_bus": 1, "p_mw": 5}
STORE = {"bus": 1, "controllable": True, "min_p_mw": -4, "max_p_mw": 4, "max_e_mwh": 20}
TRAFO = {"hv_bus": 0, "lv_bus": 1, "sn_mva": 60, "vn_hv_kv": 110, "vn_lv_kv": 110}
TRAFO |= {"vk_percent": 10, "vkr_percent": 0.3, "max_loading_percent": 100}
PIECES = {"points": [[0, 5, -70], [5, 9, -10]]}

# For each format: its table, a file's name, a file with nothing to note, and one for each row.
FORMATS = {
    "MATPOWER": (
        matpower_omissions.OMISSIONS,
        "grid.m",
        m_case(),
        [
            m_case(gen_columns=[*[0] * 7, 5]),
            *(m_case(members=f"mpc.{m} = [1 2];") for m in ("if", "reserves", "softlims")),
            m_case(members="mpc.dclinecost = [2 0 0 2 1 0];"),
            m_case(("gencost", 0, 3, 2)),
            m_case(dc_line(-10, 0)),
            m_case(dc_line(10, -50)),
            m_case(dc_line(10, 0)),
            m_case(("bus", 1, 1, 1), ("gen", 1, 2, 15)),
            m_case(("gen", 0, 3, 50)),
            m_case(*[("gencost", [2, 0, 0, 3, 0, 1, 0])] * 3),
        ],
    ),
    "PSS/E RAW": (
        raw_omissions.OMISSIONS,
        "grid.raw",
        transformer(),
        [
            "1" + raw_case()[1:],
            raw_case(vsc_dc_line="'V',1\n1,2,1,-30,1,200\n3,1,1,100"),
            raw_case(generator="1,'1'\n3,'1'"),
            transformer(winding=",3"),
            raw_case(area="1,1,250"),
            raw_case(load="3,'1',1,,,40,10,0,0,0,0,1,0"),
            raw_case(load="3,'1',1,,,0,0,40"),
            raw_case(generator="1,'1',0,0,9999,-9999,1,2"),
            transformer(winding=",1"),
            raw_case(switched_shunt="2,1,0,1,1,1,0,100,'',5"),
            raw_case(facts="'F',1,0,1"),
            raw_case(**{"TWO-TERMINAL DC": "'D',1,0,20,500\n1\n3"}),
            transformer(head=",0.003"),
            raw_case(generator="1,'1',0,0,99"),
        ],
    ),
    "pandapower": (
        pandapower_omissions.OMISSIONS,
        "net.json",
        net(trafo=TRAFO),
        [
            net(line={"max_loading_percent": None}),
            net(switch={"bus": 0, "element": 1, "et": "b", "closed": True, "z_ohm": 3}),
            net(asymmetric_load={"bus": 1, "p_a_mw": 1, "p_b_mw": 2, "p_c_mw": 3}),
            net(controller={"in_service": True}),
            net(gen={"bus": 1, "p_mw": 9, "vm_pu": 1, "controllable": False, "scaling": 0.5}),
            net(sgen={"bus": 1, "p_mw": 9, "max_p_mw": 4}),
            flexible_load(poly_cost={"cp2_eur_per_mw2": 1}),
            flexible_load(poly_cost={"cp0_eur": 1}),
            flexible_load(pwl_cost=PIECES),
            net(
                poly_cost={"et": "ext_grid", "element": 0, "cp0_eur": 1},
                pwl_cost={"et": "load", "element": 0} | PIECES,
            ),
            net(dcline=LINK, poly_cost={"et": "dcline", "element": 0, "cp1_eur_per_mw": 1}),
            net(storage=STORE),
            net(storage=STORE | {"max_p_mw": 5}),
            net(storage=STORE | {"efficiency_percent": 90}),
            net(dcline=LINK | {"p_mw": 0}),
            net(dcline=LINK | {"p_mw": -5, "loss_percent": 2}),
            net(load={"const_z_p_percent": 30}),
            net(dcline=LINK),
            net(sgen={"bus": 1, "controllable": True, "min_q_mvar": -1, "max_q_mvar": 1}),
            net(storage=STORE | {"q_mvar": 1}),
            net(switch={"bus": 0, "element": 0, "et": "l", "closed": False}),
            net(trafo=TRAFO | {"leakage_reactance_ratio_hv": 0.3}),
            net(trafo=TRAFO | {"pfe_kw": 300}),
            net(line={"g_us_per_km": 1}),
            net(ext_grid={"max_q_mvar": 50}),
            net(poly_cost={"et": "ext_grid", "element": 0, "cq1_eur_per_mvar": 1}),
        ],
    ),
}


def notes_of(folder, name, text):
    case = read(folder, text, name, require_costs=False)
    return [*case.notes, *(note.text for note in case.further_notes)]


@pytest.mark.parametrize("format_name", FORMATS)
def test_each_row_is_noted_where_a_file_has_it(tmp_path, format_name):
    omissions, name, plain, files = FORMATS[format_name]
    assert notes_of(tmp_path, name, plain) == []
    for omission, text in zip(omissions, files, strict=True):
        before, after = omission.note.split("{}")
        notes = notes_of(tmp_path, name, text)
        assert any(before in note and note.endswith(after) for note in notes), omission.data


@pytest.mark.parametrize("format_name", FORMATS)
def test_the_manual_has_the_same_table(format_name):
    section = MANUAL.partition(f"\n## {format_name}\n")[2].partition("\n## ")[0]
    table = section.partition("| Left out or changed |")[2].partition("\n\n")[0]
    rows = [line.strip("| ").split(" | ") for line in table.splitlines()[2:]]
    expected = [(omission.data, omission.matters.value) for omission in FORMATS[format_name][0]]
    assert [(row[0], row[-1]) for row in rows] == expected


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"power_flow": "dc"}, ["losses of the DC line on line 22"]),
        ({"power_flow": "dc", "load_profile": [0.9]}, ["losses of the DC", "SCALE = 0"]),
        ({"power_flow": "dlpf"}, ["losses of the DC", "voltage-dependent load on line 8", "Mvar"]),
        ({"power_flow": "ac"}, ["losses of the DC", "voltage-dependent", "Mvar", "iron losses"]),
    ],
)
def test_a_study_gets_the_notes_that_concern_it(tmp_path, keys, words):
    text = raw_case(
        load="3,'1',1,,,40,10,5,0,0,0,1,0",
        generator="1,'1',0,0,9999,-9999,1,0,100,0,1,0,0,1,1,100,80,10",
        transformer="1,2,0,'1',1,1,1,0.003\n0,0.1\n1\n1",
        **{"TWO-TERMINAL DC": "'D',1,10,20,500\n1\n3"},
    )
    files = {
        "case": written(tmp_path / "grid.raw", text),
        "generators": written(tmp_path / "units.csv", "generator,c1\n1,10\n"),
    }
    *notes, held = load_study(files | keys).notes
    assert "is held fixed" in held
    assert all(word in note for word, note in zip(words, notes, strict=True)), notes
