"""Protocols from other packages, found through real entry points."""

import ast
import json
import os
import sys
from dataclasses import FrozenInstanceError, fields, replace
from pathlib import Path

import numpy as np
import pytest

import ccopf_agents as api
from ccopf_agents.errors import FederationError, InfeasibleError, InputError, PeerError
from ccopf_agents.formats.federation_file import parse_federation
from ccopf_agents.formats.federation_text import federation_bytes
from ccopf_agents.protocols.preflight import check_runnable
from ccopf_agents.protocols.table import protocol_named
from ccopf_agents.study.load import load_study
from tests import reference
from tests.support import plug_ins
from tests.support.commands import ccopf, environment
from tests.support.deployment import SMALL_STUDY, Deployment
from tests.support.federation import errors_of, objective_of, solve
from tests.support.installed import ADMM, install_admm, register
from tests.support.studies import CONFIGS, nine_bus, refusal, wind

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "tests" / "formats" / "samples" / "version-3" / "federation_plug_in.yaml"
PLAIN = nine_bus(power_flow="dc", load_profile=[0.9, 1.0])
CONGESTED = {
    "case": "case39",
    "regions": 3,
    "topology": "ties",
    "power_flow": "dc",
    "load_profile": [0.8, 0.95],
    "ramp_fraction": 0.12,
    "limits": {"lines": "all", "ratings_mw": {3: 350}},
}


@pytest.fixture(scope="module", autouse=True)
def site(tmp_path_factory):
    folder = install_admm(tmp_path_factory.mktemp("site"))
    targets = {name: f"{plug_ins.__name__}:{name}" for name in plug_ins.PLUG_INS}
    register(folder, "faulty", targets | {"missing": "no_such_module:x", "twice": "a:x"})
    register(folder, "other", {"twice": "b:x", "te": "no_such_module:x"})
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield folder
    protocol_named.cache_clear()


def installed(site):
    return environment(PYTHONPATH=os.pathsep.join(map(str, [ROOT, site])))


@pytest.fixture(scope="module")
def admm_run(site, tmp_path_factory):
    folder = tmp_path_factory.mktemp("admm")
    (folder / "study.yaml").write_text(json.dumps(CONGESTED))
    arguments = "run", "study.yaml", "--protocol", "admm", "--record", "--out", "run"
    done = ccopf(*arguments, cwd=folder, env=installed(site))
    assert "admm is a plug-in, from the package ccopf-admm" in done.stdout
    return api.open_run(folder / "run")


def test_admm_reaches_the_reference_optimum_and_its_prices(admm_run):
    study = load_study(CONGESTED)
    assert admm_run.protocol == "admm"
    assert admm_run.cost == pytest.approx(reference.solve(study).objective, rel=1e-7)
    assert admm_run.verify().passed
    central = api.run_central(api.load_study(CONGESTED), admm_run.folder.parent / "central")
    assert np.nanmax(central.flows.shadow_price) > 1
    for table, columns in ("prices", "energy congestion"), ("flows", "flow_mw shadow_price"):
        for column in columns.split():
            ours, theirs = (getattr(getattr(run, table), column) for run in (admm_run, central))
            np.testing.assert_allclose(ours, theirs, atol=1e-3)
    assert api.compare_runs(central, admm_run).differences == (
        "protocol is te in A and admm in B.",
    )


def test_the_audit_lists_what_admm_sent_and_claims_no_secrecy(admm_run):
    audit = admm_run.audit("iso1")
    assert {finding.outcome for finding in audit.findings} == {"not tried"}
    heard = admm_run.messages.where(iso="iso1", direction="received", phase="admm:send")
    counts = {learned.quantity: learned.count for learned in audit.views[0].learned}
    meaning = protocol_named("admm").declared_arrays["angles"]
    assert counts[meaning] == sum(np.prod(arrays["angles"]) for arrays in heard.arrays)


def test_its_folder_says_what_was_disclosed_where_the_plug_in_is_not_installed(admm_run):
    own = admm_run.isos["iso2"].folder
    disclosed = json.loads(ccopf("logs", own, "--disclosed", "--json").stdout)["disclosed"]
    by_name = {entry["array"]: entry for entry in disclosed}
    assert by_name["angles"]["meaning"].startswith("The sender's copy")
    assert by_name["angles"]["readers"] == ["iso1", "iso3"]
    assert by_name["residuals"]["protection"].startswith("secure sum")
    assert "equivalent" not in by_name
    assert not any(entry["meaning"].startswith("Not described") for entry in disclosed)


@pytest.mark.slow
def test_every_command_opens_the_folder_where_the_plug_in_is_not_installed(admm_run):
    folder = admm_run.folder
    assert "no protocol 'admm'" in ccopf("run", "--protocol", "admm", expect=2).stderr
    assert "Passed" in ccopf("verify", folder).stdout
    assert "says nothing about secrecy" in ccopf("audit", folder).stdout
    assert "admm:send" in ccopf("logs", folder).stdout
    ccopf("compare", folder, folder)
    ccopf("report", folder)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "protocol admm" in page
    assert "Not tested" in page
    assert "No leak found" not in page


@pytest.mark.slow
def test_admm_runs_on_separate_hosts_with_keys(tmp_path):
    with Deployment(tmp_path, CONGESTED, protocol="admm") as deployment:
        deployment.start_all()
        for agent in deployment.agents.values():
            agent.finish()
        costs = [deployment.summary(name).objective for name in deployment.members]
    assert costs == pytest.approx([objective_of(solve(deployment.study, "central"))] * 3, rel=1e-8)


@pytest.mark.parametrize(
    "keys",
    [
        {"case": "case30pwl", "load_profile": [0.8, 1.0], "protocol_options": {"penalty": 2}},
        nine_bus(load_profile=[0.05, 1.0]),
        nine_bus(load_profile=[1.0, 0.9], availability_mw={1: [0, 100]}, ramp_fraction=0.2),
        {"case": "case9", "regions": 1},
    ],
    ids=["piecewise costs", "a surplus", "a unit that is off", "one ISO"],
)
def test_admm_finds_the_central_cost(keys):
    study = load_study(keys | {"power_flow": "dc", "topology": "ties"})
    found, central = (objective_of(solve(study, method)) for method in ("admm", "central"))
    assert found == pytest.approx(central, rel=1e-7)


def test_admm_does_not_call_an_unfinished_search_optimal():
    errors = errors_of(load_study(PLAIN), "admm", protocol_options={"most_exchanges": 20})
    assert all("admm failed: its residual is still" in str(error) for error in errors.values())


def test_the_example_uses_public_names_only():
    nodes = list(ast.walk(ast.parse((ADMM / "ccopf_admm.py").read_text(encoding="utf-8"))))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {a.name for node in nodes if isinstance(node, ast.Import) for a in node.names}
    assert {module for module in modules if module.startswith("ccopf")} == {"ccopf_agents"}
    used = [node for node in nodes if isinstance(node, ast.Attribute)]
    assert {n.attr for n in used if getattr(n.value, "id", "") == "ccopf"} <= set(api.__all__)
    assert not [node.attr for node in used if node.attr.startswith("_")]


@pytest.mark.parametrize("balancing", ["slack", "shared"])
def test_flows_margins_and_reserves_follow_from_a_dispatch_alone(balancing, monkeypatch):
    study = load_study(SMALL_STUDY | {"balancing": balancing})
    central = solve(study, "central")
    for name, result in central.items():
        answer = api.Solution(dispatch_mw=result.dispatch_mw, price=result.price)
        monkeypatch.setitem(plug_ins.ANSWERS, name, answer)
    for name, result in solve(study, "replay").items():
        expected = central[name]
        assert result.objective == pytest.approx(expected.objective, rel=1e-10)
        np.testing.assert_allclose(result.energy_price, expected.energy_price)
        assert result.limits.keys() == {"flows", "voltages"}
        for key, values in result.limits.items():
            assert np.isnan(values.shadow_price).all()
            for column in "value", "low", "high", "margin":
                theirs = getattr(expected.limits[key], column)
                np.testing.assert_allclose(getattr(values, column), theirs, atol=1e-6)
        if balancing == "shared":
            np.testing.assert_allclose(result.reserves.up_mw, expected.reserves.up_mw)


@pytest.mark.slow
def test_a_wrong_dispatch_fails_verify_and_the_joint_power_flow_is_audited(tmp_path):
    study = api.load_study(CONGESTED, protocol="idle")
    run = api.run_federation(study, tmp_path, record=True)
    assert not run.verify().passed
    assert "equivalent" in run.disclosed.array
    outcomes = {finding.kind: finding.outcome for finding in run.audit().findings}
    assert outcomes["costs"] == "not tried" != outcomes["network"]


@pytest.mark.parametrize(
    ("name", "kind", "words"),
    [
        ("crash", FederationError, "crashed: KeyError('secret 1234')\n"),
        ("exit", FederationError, "crashed: SystemExit"),
        ("none", FederationError, "the type NoneType, not a Solution"),
        (
            "shape",
            FederationError,
            "dispatch_mw has the shape (2,), not generator × period, (2, 2)",
        ),
        ("angles", FederationError, "angle_deg has the shape (6, 2), not own and far bus"),
        ("nan", FederationError, "price holds values that are not finite"),
        ("text", FederationError, "price is not an array of numbers"),
        ("counts", FederationError, "a whole number"),
        ("write", FederationError, "read-only"),
        ("undeclared", FederationError, "'y' is not declared"),
        ("infinite", FederationError, "'x' holds values that are not finite"),
        ("stranger", FederationError, "'nobody' is not a neighbour of south"),
        ("wait", PeerError, "wait:send"),
        ("refuse", InputError, "refuses this study: it is too cold."),
        ("infeasible", InfeasibleError, "units cannot supply the load"),
    ],
)
def test_a_fault_ends_the_run_with_the_name(name, kind, words):
    error = errors_of(load_study(PLAIN), name)["south"]
    assert type(error) is kind
    assert words in str(error)
    assert name in str(error)


def test_a_crash_leaves_no_result_and_tells_the_others_only_the_name(tmp_path):
    with pytest.raises(PeerError, match=r"south failed in step solve: The protocol crash crashed"):
        api.run_federation(api.load_study(PLAIN, protocol="crash"), tmp_path)
    assert not list(tmp_path.rglob("*.csv"))
    assert "plug_ins.py, line" in str(api.open_run(tmp_path).error)
    told = (tmp_path / "agents" / "north" / "summary.json").read_text()
    assert "its protocol crash crashed" in told
    assert "secret 1234" not in told


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"protocol": "missing"}, "no_such_module.*reinstall the package faulty 1.0"),
        ({"protocol": "function"}, "function cannot be loaded.*not a ccopf_agents.PlugIn"),
        ({"protocol": "feature"}, "feature cannot be loaded.*handles"),
        ({"protocol_options": {"penalti": 1}}, "no option 'penalti'. It takes: penalty"),
        ({"wind": wind({"forecast": [0.5, 0.4]})}, "with `wind`"),
        ({"power_flow": "dlpf"}, "with `power_flow: dlpf`"),
        ({"protocol": "replay", "power_flow": "ac"}, "with `power_flow: ac`"),
        ({"balancing": "shared", "participation": "optimised"}, "with `participation`"),
        ({"shedding_cost": 1000}, "with `shedding`"),
    ],
)
def test_what_a_plug_in_cannot_do_is_refused_before_the_run(keys, words):
    study = load_study(PLAIN | {"protocol": "admm"} | keys)
    with pytest.raises(InputError, match=words):
        check_runnable(study.federation, study.regions)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("adm", "there is no protocol 'adm'. Choose from te, secure-sum, admm"),
        ("twice", "a:x and b:x are both installed"),
        ("ccopf_admm:ADMM", "the name of an installed plug-in"),
        ("central", "the name of an installed plug-in"),
    ],
)
def test_a_study_names_only_an_installed_protocol(name, words):
    assert words in refusal(PLAIN | {"protocol": name})


def test_no_code_is_imported_until_it_is_to_run():
    assert load_study(PLAIN | {"protocol": "missing"}).federation.protocol == "missing"
    assert protocol_named("te").settings[0] == "sharing"
    assert "no_such_module" not in sys.modules


def test_a_stored_federation_file_of_a_plug_in_opens_without_it():
    text = SAMPLE.read_text()
    file = parse_federation(text, "sample")
    assert file.federation.protocol == "rival"
    assert file.federation.protocol_options == {"penalty": 0.5, "tolerance": 1e-7}
    assert federation_bytes(file).decode() == text
    plain = replace(file, federation=replace(file.federation, protocol_options=None))
    assert b"format_version: 3" in federation_bytes(plain)
    swapped = text.replace("penalty: 0.5, tolerance: 1e-07", "tolerance: 1e-07, penalty: 0.5")
    assert swapped != text
    assert parse_federation(swapped, "sample").fingerprint() == file.fingerprint()


def test_a_study_shows_its_regions_read_only():
    north = api.load_study(PLAIN).regions["north"]
    assert north.buses.number.tolist() == [1, 4, 5]
    assert north.buses.load_mw[2].tolist() == [81, 90]
    assert dict(north.far_buses) == {6: "south", 9: "south"}
    units = north.generators
    assert (units.quadratic, units.slopes, units.intercepts) == ([0.11], [[5]], [[150]])
    assert (units.lower_mw.tolist(), units.upper_mw.tolist()) == ([[10, 10]], [[250, 250]])
    for table in north.buses, north.branches, units:
        assert not any(getattr(table, field.name).flags.writeable for field in fields(table))
    with pytest.raises(FrozenInstanceError):
        north.name = "south"
    with pytest.raises(TypeError):
        north.far_buses[7] = "south"


def test_every_promised_column_stays_and_is_documented():
    from ccopf_agents.protocols.plug_in import data

    promised = {
        data.Buses: "number name is_reference load_mw load_mvar shunt_mw shunt_mvar "
        "held_voltage_pu v_min_pu v_max_pu",
        data.Branches: "number from_bus to_bus r_pu x_pu charging_pu tap shift_deg limit_mw "
        "angle_min_deg angle_max_deg",
        data.Generators: "number name bus is_on lower_mw upper_mw ramp_mw participates quadratic "
        "slopes intercepts",
        data.Wind: "names capacity_mw power_factor forecast errors",
        data.Mixture: "weights means covariances",
    }
    page = (ROOT / "docs" / "plug-ins.md").read_text(encoding="utf-8")
    for kind, names in promised.items():
        assert [field.name for field in fields(kind)] == names.split()
        assert all(f"`{name}`" in page for name in names.split())


@pytest.mark.parametrize("name", ["ieee39", "ieee118_shared", "ieee30_voltage"])
def test_the_studies_with_generators_alone_are_open_to_a_plug_in(name):
    study = load_study(CONFIGS / f"{name}.yaml", {"protocol": "replay"})
    assert check_runnable(study.federation, study.regions) is None
