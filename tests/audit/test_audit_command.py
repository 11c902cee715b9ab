"""`ccopf audit` on the folders of real runs, and what those runs put on the wire."""

import json
import shutil
import stat

import numpy as np
import pytest

from ccopf_agents.audit import run as audit_module
from ccopf_agents.audit.result import NO_PROOF, read_audit
from ccopf_agents.audit.run import audit_run
from ccopf_agents.central.run import run_central
from ccopf_agents.errors import InputError
from ccopf_agents.exchange.message_log import read_messages
from ccopf_agents.processes.launcher import run_federation
from ccopf_agents.protocols.disclosures import COMMON
from ccopf_agents.study.load import load_study
from tests.support.audit import DISCLOSURES, small_study
from tests.support.commands import ccopf

CHANNEL_ARRAYS = {("handshake", "nonces")}
DC_LINES = [{"name": "link", "from_bus": 5, "to_bus": 7, "min_mw": -20, "max_mw": 20}]
STUDIES = {
    "te": small_study(protocol="te", balancing="shared"),
    "te infeasible": small_study(protocol="te", sharing="relay", load_profile=[1.0, 9.0]),
    "secure-sum": small_study(
        protocol="secure-sum", balancing="shared", load_profile=0.85 + np.sin(np.arange(50)) / 10
    ),
    "secure-sum ac": small_study(protocol="secure-sum", power_flow="ac", dc_lines=DC_LINES),
    "secure-sum commitment": small_study(protocol="secure-sum", commitment="optimised"),
    "secure-sum infeasible": small_study(protocol="secure-sum", load_profile=[1.0, 9.0]),
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    return {
        name: run_federation(load_study(study), folder / name, record=True)
        for name, study in STUDIES.items()
    }


def copy_of(folder, tmp_path):
    return shutil.copytree(folder, tmp_path / "copy", ignore=shutil.ignore_patterns("audit.json"))


@pytest.mark.parametrize("protocol", DISCLOSURES)
def test_the_logs_hold_the_listed_arrays_and_no_others(runs, protocol):
    logged = {
        (message.phase, array)
        for run in runs.values()
        if run.summary.protocol == protocol
        for agent in run.agents.values()
        for message in read_messages(agent.path)
        for array in message.arrays
    }
    listed = {(p, a) for e in DISCLOSURES[protocol] for p in e.phases for a in e.arrays}
    assert logged <= listed | CHANNEL_ARRAYS
    # What both protocols send needs to show in the runs of only one.
    for entry in DISCLOSURES[protocol][len(COMMON) * (protocol == "te") :]:
        used = {(p, a) for p, a in logged if p in entry.phases and a in entry.arrays}
        assert {phase for phase, _ in used} == set(entry.phases)
        assert {array for _, array in used} == set(entry.arrays)


def test_te_exits_1_and_shows_what_was_recovered(runs):
    text = ccopf("audit", runs["te"].path, expect=1).stdout
    assert "Recovered, all or most: costs, capacities, ramps, dispatch" in text
    assert "(PP-AAC) hides an ISO's demand" in text
    assert NO_PROOF in text
    audit = read_audit(runs["te"].path)
    assert [view.names for view in audit.views] == [("a",), ("b",), ("c",)]
    assert all(f.recovered == f.total == 2 and f.error < 1e-6 for f in audit.findings[:4])
    assert {row.observers for row in audit.hiding if row.target == "a"} > {("b", "c")}
    assert all(row.error_mw < 1e-5 for row in audit.hiding)
    assert stat.S_IMODE((runs["te"].path / "audit.json").stat().st_mode) == 0o600


def test_secure_sum_exits_0_and_prints_the_json_that_it_writes(runs):
    folder = runs["secure-sum"].path
    printed = json.loads(ccopf("audit", folder, "--as", "b", "--json").stdout)
    assert printed == json.loads((folder / "audit.json").read_text())
    assert (printed["format_version"], printed["scored"], printed["leaked"]) == (2, True, False)
    assert printed["notes"][0].startswith("Any two of a (root), b (mixer), c (solver) could open")
    assert printed["views"][0]["roles"] == ["mixer"]
    assert printed["findings"][0]["outcome"] == "not tried"
    assert audit_run(folder, ["b", "a"], with_map=True).findings[1].exposed == ("c",)


@pytest.mark.parametrize("protocol", DISCLOSURES)
def test_reconstruction_needs_nothing_but_the_isos_own_folder(
    runs, protocol, tmp_path, monkeypatch
):
    attempts, reconstruct = [], audit_module.reconstruct

    def spy(view, grid_map):
        assert list(view.insiders) == ["a"]
        attempts.append(reconstruct(view, grid_map))
        return attempts[-1]

    monkeypatch.setattr(audit_module, "reconstruct", spy)
    assert audit_run(runs[protocol].path, ["a"]).scored
    alone = audit_run(copy_of(runs[protocol].agents["a"].path, tmp_path))
    assert not alone.scored
    assert not alone.leaked
    assert {finding.outcome for finding in alone.findings} == {"not scored"}
    assert "nothing to score against" in alone.notes[0]

    def numbers(claims):
        tables = [segments.table() for segments in claims.segments]
        return [
            *tables,
            *(e.values for e in claims.estimates),
            claims.loads_mw,
            claims.susceptances_mw,
        ]

    assert attempts[0].estimates
    np.testing.assert_equal(*map(numbers, attempts))


def test_secure_sum_prints_all_that_was_learned_even_if_it_cannot_write(runs, tmp_path):
    folder = copy_of(runs["secure-sum infeasible"].path, tmp_path)
    (folder / "audit.json").mkdir()
    done = ccopf("audit", folder, "--as", "b")
    assert "Warning: Cannot write" in done.stderr
    assert "Details:" not in done.stdout
    quantities = [learned.quantity for learned in audit_run(folder, ["b"]).views[0].learned]
    assert "By how much each scaled coupling row cannot be met" in quantities
    assert all(quantity in " ".join(done.stdout.split()) for quantity in quantities)


def test_an_infeasible_run_has_given_its_costs_away_too(runs):
    audit = audit_run(runs["te infeasible"].path, ["b"])
    outcomes = {finding.kind: finding.outcome for finding in audit.findings}
    assert (outcomes["costs"], outcomes["dispatch"]) == ("recovered", "nothing to recover")
    assert "infeasible" in audit.notes[0]


@pytest.mark.parametrize("protocol", DISCLOSURES)
def test_a_killed_run_is_audited_as_far_as_it_went(runs, protocol, tmp_path):
    folder = copy_of(runs[protocol].path, tmp_path)
    (folder / "agents/c/payloads.bin").unlink()
    record = folder / "agents/a/payloads.bin"
    record.write_bytes(record.read_bytes()[: record.stat().st_size // 4])
    with pytest.raises(InputError, match="ends before the run did"):
        audit_run(folder)
    for summary in folder.rglob("summary.json"):
        summary.unlink()
    audit = audit_run(folder)
    assert sorted(view.names for view in audit.views) == [("a",), ("b",)]
    assert any("failed" in note for note in audit.notes)


def test_what_cannot_be_audited_is_refused(runs, tmp_path):
    def refusal(folder, *names):
        with pytest.raises(InputError) as caught:
            audit_run(folder, names)
        return str(caught.value)

    run = runs["te"]
    assert "Did you mean 'a'?" in ccopf("audit", run.path, "--as", "A", expect=2).stderr
    assert "Leave one out" in refusal(run.path, "a", "b", "c")
    assert "does not hold the folder of b" in refusal(run.agents["a"].path, "b")
    assert "centrally" in refusal(run_central(load_study(STUDIES["te"]), tmp_path / "central").path)
    unrecorded = copy_of(run.path, tmp_path)
    for record in unrecorded.glob("agents/*/payloads.bin"):
        record.unlink()
    assert "--record" in refusal(unrecorded)
    assert read_audit(unrecorded) is None
    (unrecorded / "audit.json").write_text('{"format": "ccopf-audit", "format_version": 3}')
    with pytest.raises(InputError, match="Upgrade"):
        read_audit(unrecorded)
