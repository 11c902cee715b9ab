"""The Python API: its promised names, and how scripts, notebooks and test suites use it."""

import asyncio
import inspect
import pickle
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ccopf_agents as ccopf
from tests.support.commands import environment
from tests.support.studies import CONFIGS, nine_bus, wind

ROOT = Path(__file__).parents[1]
FUNCTIONS = {
    "load_study": "(source=None, /, **overrides)",
    "run_federation": "(study, out=None, *, record=False, transport=None, force=False)",
    "run_central": "(study, out=None, *, solver=None, alone=False, force=False)",
    "open_run": "(folder)",
    "compare_runs": "(a, b, *, page=None)",
}
TABLE = "where to_frame iso"
CLASSES = {
    "Study": "name isos links periods times protocol notes readings regions",
    "Run": "folder name status error protocol cost seconds caveats isos dispatch prices flows "
    "ties voltages messages verify audit report curtailed_mwh shed_mwh remarks alone roles "
    "disclosed consensus message_values reserves devices settlement angles times commitment "
    "lower_bound bound_is_proven",
    "Iso": "name folder pid cost bytes_sent bytes_received reserve_cost losses_mwh "
    "curtailed_mwh shed_mwh",
    "Dispatch": f"{TABLE} period generator bus p_mw",
    "Prices": f"{TABLE} period bus price energy congestion loss",
    "Flows": f"{TABLE} period branch from_bus to_bus flow_mw low_mw high_mw rating_mw margin_mw "
    "shadow_price arriving_mw",
    "Ties": f"{TABLE} period branch bus far_bus far_iso export_mw",
    "Voltages": f"{TABLE} period bus voltage_pu low_pu high_pu v_min_pu v_max_pu margin_pu "
    "shadow_price",
    "Angles": f"{TABLE} period branch from_bus to_bus angle_deg low_deg high_deg min_deg max_deg "
    "margin_deg shadow_price",
    "Reserves": f"{TABLE} period generator share up_mw down_mw",
    "Commitment": f"{TABLE} period generator on",
    "DeviceTable": TABLE,
    "Settlement": f"{TABLE} period far_iso export_mw payment",
    "Comparison": "a b saving isos limits differences notes verdict as_json",
    "Messages": f"{TABLE} time direction peer step phase round bytes arrays digest",
    "Disclosed": f"{TABLE} array meaning protection readers phases passed_on",
    "Convergence": f"{TABLE} phase method round error noise",
    "Verification": "passed status optimum chance physics dispatch_digest as_json "
    "power_flow ac_caveat",
    "Audit": "name protocol run_id scored leaked findings views hiding notes with_map as_json",
    "PlugIn": "run arrays options handles",
    "Region": "name base_mva buses branches generators far_buses farm_buses",
    "Federation": "name members links periods period_hours power_flow balancing risk_balance "
    "risk_state wind options",
    "Channel": "neighbours send receive total",
    "Solution": "dispatch_mw price angle_deg shadow_price statistics",
    "Shortfall": "constraint period amount unit owner remedy time",
}
ERRORS = {"CcopfError", "InputError", "InfeasibleError", "FederationError", "PeerError"}


def python(*arguments, cwd):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=environment(),
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def study():
    return ccopf.load_study(nine_bus(wind=wind({"forecast": [0.5, 0.4]}), load_profile=[0.9, 1]))


@pytest.fixture(scope="module")
def run(study, tmp_path_factory):
    """Started as a notebook would: inside an event loop, and here off the main thread too."""

    async def cell():
        return ccopf.run_federation(study, str(tmp_path_factory.mktemp("run")), record=True)

    with ThreadPoolExecutor() as pool:
        return pool.submit(asyncio.run, cell()).result()


def test_the_promised_names_stay():
    assert set(ccopf.__all__) == set(dir(ccopf)) == {*FUNCTIONS, *CLASSES, *ERRORS}
    for name, promised in FUNCTIONS.items():
        signature = inspect.signature(getattr(ccopf, name))
        bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
        assert str(inspect.Signature(bare)) == promised
    for name, promised in CLASSES.items():
        kind = getattr(ccopf, name)
        found = {
            *dir(kind),
            *(field.name for field in (fields(kind) if is_dataclass(kind) else ())),
        }
        assert {member for member in found if member[0] != "_"} == set(promised.split()), name
    assert all(issubclass(getattr(ccopf, name), ccopf.CcopfError) for name in ERRORS)
    assert not hasattr(ccopf, "RunFolder")


def test_every_name_is_documented():
    page = (ROOT / "docs" / "python-api.md").read_text(encoding="utf-8")
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", page))))
    members = [
        CLASSES[name].split()
        for name in ("Study", "Run", "Iso", "Messages", "Shortfall", "Settlement", "Comparison")
    ]
    assert set(ccopf.__all__).union(*members) <= words


def test_a_study_comes_from_a_path_a_mapping_or_nothing(study):
    assert (study.isos, study.links) == (("north", "south"), (("north", "south"),))
    assert (study.periods, study.protocol) == (2, "te")
    for source in (None, CONFIGS / "ieee39.yaml", str(CONFIGS / "ieee39.yaml")):
        loaded = ccopf.load_study(source, protocol="secure-sum")
        assert (loaded.name, loaded.periods, loaded.protocol) == ("ieee39", 24, "secure-sum")


def test_none_removes_the_wind_and_is_never_ignored(tmp_path):
    calm = ccopf.load_study(nine_bus(wind=wind(), ramp_fraction=0.1), wind=None, ramp_fraction=None)
    assert ccopf.run_central(calm, tmp_path).dispatch.p_mw.sum() == pytest.approx(315)
    with pytest.raises(ccopf.InputError, match="generators=None"):
        ccopf.load_study(nine_bus(), generators=None)


@pytest.mark.parametrize(
    ("table", "file"),
    [*((name, name) for name in ("dispatch", "prices", "ties", "voltages")), ("flows", "lines")],
)
def test_tables_are_the_files(run, table, file):
    for name, iso in run.isos.items():
        frame = getattr(run, table).where(iso=name).to_frame().drop(columns="iso")
        on_disk = pd.read_csv(iso.folder / f"{file}.csv")
        pd.testing.assert_frame_equal(frame, on_disk, rtol=1e-12, atol=1e-15)


def test_devices_and_reserves_are_the_files_too(run, tmp_path):
    busy = ccopf.run_central(ccopf.load_study(CONFIGS / "ieee39_devices.yaml"), tmp_path)
    assert (busy.shed_mwh, busy.curtailed_mwh) == pytest.approx((143.639, 192.049), abs=1e-3)
    assert busy.shed_mwh == pytest.approx(sum(iso.shed_mwh for iso in busy.isos.values()))
    assert [remark[:18] for remark in busy.remarks] == ["iso4: Load is shed", "iso5: Load is shed"]
    for file, table in (busy.devices | {"reserves": busy.reserves}).items():
        frame = pickle.loads(pickle.dumps(table)).where(iso="iso5").to_frame().drop(columns="iso")
        on_disk = pd.read_csv(busy.isos["iso5"].folder / f"{file}.csv")
        pd.testing.assert_frame_equal(frame, on_disk, rtol=1e-12, atol=1e-15)
    assert busy.devices["storage"].where(name="battery", period=24).energy_mwh == pytest.approx(150)
    assert len(run.devices["storage"].where(name="battery").charge_mw) == len(run.reserves) == 0
    assert (run.shed_mwh, run.remarks, run.prices.loss) == (0, (), None)


def test_federated_and_central_agree(study, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    central = ccopf.run_central(study)
    monkeypatch.chdir(ROOT)
    assert central.folder.parent == tmp_path / "runs"
    assert run.cost == pytest.approx(central.cost, rel=1e-8)
    assert run.cost == pytest.approx(sum(iso.cost for iso in run.isos.values()), rel=1e-8)
    assert run.dispatch.p_mw == pytest.approx(central.dispatch.p_mw, abs=1e-4)
    assert len(central.messages.where(direction="sent").to_frame()) == 0


def test_messages_add_up_to_the_summary(run):
    for name, iso in run.isos.items():
        assert run.messages.where(iso=name, direction="sent").bytes.sum() == iso.bytes_sent
    assert all(isinstance(shapes, dict) for shapes in run.messages.arrays)


def test_verify_audit_and_report(run):
    assert run.verify(samples=2000).passed
    audit = run.audit("north")
    assert audit.leaked
    assert [view.names for view in audit.views] == [("north",)]
    assert "curvatures" in [f.kind for f in run.audit("north", with_map=True).findings]
    assert run.report() == run.folder / "report.html"
    assert all((run.folder / name).is_file() for name in ("verify.json", "audit.json"))


def test_one_isos_folder_opens_alone_and_a_partial_run_is_refused(run, tmp_path):
    own = ccopf.open_run(run.isos["north"].folder)
    assert set(own.dispatch.iso) == set(own.messages.iso) == {"north"}
    shutil.copytree(run.folder, tmp_path / "part", ignore=shutil.ignore_patterns("south"))
    with pytest.raises(ccopf.InputError, match="lacks the folder of south"):
        _ = ccopf.open_run(tmp_path / "part").dispatch


def test_an_infeasible_run_raises_and_can_be_opened(tmp_path):
    study = ccopf.load_study(nine_bus(load_profile=np.array([1, 3])))
    with pytest.raises(ccopf.InfeasibleError) as caught:
        ccopf.run_federation(study, tmp_path)
    assert caught.value.shortfalls[0].period == 2
    run = ccopf.open_run(tmp_path)
    assert (run.status, type(run.error)) == ("infeasible", ccopf.InfeasibleError)
    assert len(run.messages) > 0
    for result in ("cost", "dispatch"):
        with pytest.raises(ccopf.InputError, match="holds no results"):
            getattr(run, result)


def test_mistakes_are_named(study, run, tmp_path, monkeypatch):
    for mistake, words in (
        (lambda: ccopf.load_study(nine_bus(), protocl="te"), "protocol"),
        (lambda: ccopf.load_study(tmp_path / "missing.yaml"), "missing.yaml"),
        (lambda: ccopf.open_run(tmp_path), "summary.json"),
        (lambda: ccopf.run_central(study, run.folder), "not empty"),
        (lambda: ccopf.run_federation(study, tmp_path, transport="udp"), "udp"),
        (lambda: run.prices.where(node=1), "bus"),
        (lambda: run.prices.where(bus=[1, 2]), "one value"),
    ):
        with pytest.raises(ccopf.InputError, match=words):
            mistake()
    with pytest.raises(TypeError, match="load_study"):
        ccopf.run_federation("study.yaml")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        run.prices.to_frame()


def test_a_value_of_the_wrong_type_is_named_and_finds_no_empty_table(run):
    for values in ({"iso": 1}, {"bus": "1"}):
        with pytest.raises(ccopf.InputError, match="no row has"):
            run.dispatch.where(**values)
    with pytest.raises(ccopf.InputError, match="not an ISO"):
        run.audit(list(run.isos)[:1])


def test_a_script_without_a_main_guard_runs_once_and_is_warned(tmp_path):
    (tmp_path / "script.py").write_text(
        "import sys, ccopf_agents as ccopf\n"
        "print('numpy' in sys.modules)\n"
        f"print(ccopf.run_federation(ccopf.load_study({nine_bus()})).status)\n"
    )
    done = python("script.py", cwd=tmp_path)
    assert done.stdout == "False\noptimal\n"
    assert "undo" in done.stderr


@pytest.mark.slow
def test_the_risk_sweep_example(tmp_path):
    printed = python(ROOT / "examples" / "risk_sweep.py", cwd=tmp_path).stdout
    costs = [float(cost.replace(",", "")) for cost in re.findall(r"([\d,.]+) \$", printed)]
    assert costs == sorted(set(costs), reverse=True)
    assert (len(costs), costs[2]) == (5, 642988.71)
    assert (tmp_path / "cost_against_risk.png").read_bytes().startswith(b"\x89PNG")


def test_the_test_suite_example(tmp_path):
    shutil.copy(ROOT / "examples" / "test_federation.py", tmp_path)
    done = python("-m", "pytest", "--basetemp", tmp_path / "temp", cwd=tmp_path)
    assert "5 passed" in done.stdout


@pytest.mark.slow
def test_a_type_checker_sees_the_types(tmp_path):
    (tmp_path / "user.py").write_text(
        "from typing import assert_type\n"
        "import ccopf_agents as ccopf\n"
        "run = ccopf.run_federation(ccopf.load_study('study.yaml', protocol='te'))\n"
        "assert_type(run.cost, float)\n"
        "assert_type(run.prices.where(bus=1), ccopf.Prices)\n"
        "assert_type(run.verify().passed, bool)\n"
        "run.prices.p_mw  # type: ignore[attr-defined]\n"
        "ccopf.missing  # type: ignore[attr-defined]\n"
    )
    assert "Success" in python("-m", "mypy", "--strict", "user.py", cwd=tmp_path).stdout
