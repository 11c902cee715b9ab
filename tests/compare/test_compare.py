"""What each ISO gains from one run to another."""

import json
import shutil
import stat

import pytest

import ccopf_agents as api
from tests.support.browser import chromium, sound_page
from tests.support.commands import ccopf
from tests.support.studies import dated_and_named, nine_bus, triangle, wind, written

CHEAP = "<b>cheap"


def central(study, out, **options):
    return api.run_central(api.load_study(study), out, **options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One ISO has a unit at 10 $/MWh. The other has one at 20 $/MWh, and all 105 MW of load."""
    folder = tmp_path_factory.mktemp("compare")
    case = triangle(folder / "case.m", rating=45)
    study = {"case": str(case), "regions": {CHEAP: [10], "dear": [20, 30]}, "power_flow": "dc"}
    (folder / "study.yaml").write_text(json.dumps(study))
    ccopf("central", "study.yaml", "--alone", "--out", "alone", cwd=folder)
    central(study, folder / "joint")
    return folder


def test_the_gains_of_joining_two_linear_units(folder):
    # Alone, 105 MW cost 20 $/MWh. Joined, the tie to bus 30 is full at 45 MW, with a price of
    # 30 $/MWh there. The other carries 30 MW. So 75 MW are paid 45 · 20 + 30 · 15 = 1,350 $.
    found = json.loads(ccopf("compare", "alone", "joint", "--json", cwd=folder).stdout)
    assert {iso["name"]: iso["gain"] for iso in found["isos"]} == pytest.approx(
        {CHEAP: 1350 - 75 * 10, "dear": 75 * 20 - 1350}, abs=1e-4
    )
    assert (found["a"]["cost"], found["saving"]) == pytest.approx((2100, 750))
    assert [iso["a"]["payment"] for iso in found["isos"]] == [0, 0]
    assert [(lim["name"], lim["periods_b"]) for lim in found["limits"]] == [("Branch 4", 1)]
    assert found["differences"] == ["In A each ISO meets its own load, and in B they trade."]


def test_only_a_run_alone_needs_the_second_format_and_it_has_no_settlement(folder):
    for name, version, rows in (("alone", 2, 0), ("joint", 1, 2)):
        for path in (folder / name).rglob("summary.json"):
            assert json.loads(path.read_text())["format_version"] == version
        run = api.open_run(folder / name)
        assert (run.alone, len(run.settlement)) == (name == "alone", rows)
    assert run.settlement.where(iso="dear", far_iso=CHEAP).payment == pytest.approx(1350)


def test_the_tables_and_the_page(folder):
    printed = ccopf("compare", "alone", "joint", "--page", "gains.html", cwd=folder).stdout
    assert "B costs 750.00 $ (35.7%) less than A." in printed
    assert max(map(len, printed.splitlines())) <= 80
    assert stat.S_IMODE((folder / "gains.html").stat().st_mode) == 0o600
    with chromium() as browser, sound_page(browser, folder / "gains.html") as page:
        assert page.inner_text("#saving").split() == ["750.00", "$"]
        assert page.locator("#gains svg").count() == 2
        assert page.locator("#gains td").all_inner_texts()[:6] == [
            *(CHEAP, "600.00", "0.00", "750.00", "0.00", "−1,350.00")
        ]


def test_a_page_replaces_only_another_comparison(folder, tmp_path):
    runs = folder / "alone", folder / "joint"
    for _ in range(2):
        api.compare_runs(*runs, page=tmp_path / "gains.html")
    (tmp_path / "notes.txt").write_text("mine")
    for page in (tmp_path / "notes.txt", tmp_path, tmp_path / "no" / "gains.html"):
        with pytest.raises(api.InputError, match=page.name):
            api.compare_runs(*runs, page=page)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_two_models_of_one_grid_compare_and_their_gains_add_up(tmp_path):
    study = nine_bus(wind=wind(), protocol="secure-sum")
    a = central(study, tmp_path / "a")
    regions = dict(reversed(study["regions"].items()))
    changes = {"power_flow": "ac", "balancing": "shared", "load_profile": [1.1], "regions": regions}
    b = central(study | changes, tmp_path / "b")
    comparison = api.compare_runs(a, b)
    assert sum(iso.gain for iso in comparison.isos) == pytest.approx(a.cost - b.cost)
    assert comparison.differences == (
        "power_flow is dlpf in A and ac in B.",
        "balancing is slack in A and shared in B.",
        "The studies differ in the loads.",
    )
    assert "north pays for it as if it were load" in comparison.notes[0]
    same = api.compare_runs(a, a)
    assert (same.differences, same.verdict) == ((), "A and B cost the same.")


def test_what_cannot_be_compared_is_refused_by_name(folder, tmp_path):
    study, joint = json.loads((folder / "study.yaml").read_text()), folder / "joint"
    central(nine_bus(), tmp_path / "other")
    central(study | {"regions": {CHEAP: [10, 30], "dear": [20]}}, tmp_path / "moved")
    case = triangle(tmp_path / "case.m")
    case.write_text(case.read_text().replace("0 0 -360", "0 1 -360"))
    central(study | {"case": str(case)}, tmp_path / "built")
    with pytest.raises(api.InfeasibleError):
        central(study | {"load_profile": [9]}, tmp_path / "dark")
    edited = shutil.copytree(joint, tmp_path / "edited") / "agents/dear/dispatch.csv"
    edited.write_text("period,generator,bus,p_mw\n1,2,20,1\n")
    for other, words in (
        ("other", "the second has north, south"),
        ("moved", "cheap has a bus 30 in .*moved that it lacks"),
        ("built", "a branch between buses 10 and 20 in .*built"),
        ("dark", "holds no results"),
        ("edited", "dispatch.csv has changed"),
        ("edited/agents/dear", "lacks the results of <b>cheap"),
        ("nowhere", "is not a folder"),
    ):
        with pytest.raises(api.InputError, match=words):
            api.compare_runs(joint, tmp_path / other)


def test_each_difference_in_the_generators_is_named(tmp_path):
    study = dated_and_named(tmp_path, 3)
    a = central(study, tmp_path / "a")
    written(
        tmp_path / "units.csv",
        "generator,in_service,p_max_mw,ramp_mw,cost_linear\n1,,240,200,\n2,,,200,7\n3,no,,,\n",
    )
    b = central(study | {"availability_mw": {2: [300, 20, 20]}}, tmp_path / "b")
    assert set(api.compare_runs(a, b).differences) >= {
        "Only A has generator 3 (Süd: 3) of south in service.",
        "p_max_mw of generator 1 (Old Coal) of north is 250 in A and 240 in B.",
        "ramp_mw differs for generators 1 (Old Coal) of north, 2 (=Gas, <b>2) of south.",
        "cost of generator 2 (=Gas, <b>2) of south is another curve in B than in A.",
        "availability_mw of generator 2 (=Gas, <b>2) of south differs in 3 of 3 periods, first in "
        "period 1 (2024-03-14 00:00), where it is not set in A and 300 in B.",
    }
