"""The table of each consensus, against the known goal, the paper's noise and W's eigenvalues."""

import shutil
import tracemalloc

import numpy as np
import pytest

import ccopf_agents as ccopf
from ccopf_agents.exchange.consensus import Consensus
from ccopf_agents.run_folder.convergence import PHASES
from ccopf_agents.study.load import load_study
from tests.support.audit import small_study
from tests.support.federation import solve

LINE = np.array([[2, 1, 0], [1, 1, 1], [0, 1, 2]]) / 3
"""Metropolis weights, with the eigenvalues 1, ⅔ and 0. The best β is ½, and the decay ½."""
STUDY = small_study(topology="line", balancing="shared", protocol="te")
PAPER = {"sharing": "aac-fixed", "consensus": {"tolerance": 1e-10}, "noise": {"sigma": 2}}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    study = ccopf.load_study(STUDY | PAPER)
    return ccopf.run_federation(study, tmp_path_factory.mktemp("run"), record=True)


def sent(run, iso, phase):
    """The values of each round's message."""
    digests = dict.fromkeys(run.messages.where(iso=iso, phase=phase, direction="sent").digest)
    return [run.message_values(digest) for digest in digests]


def test_every_consensus_that_te_runs_is_known(monkeypatch):
    phases = set()
    for name in ("share", "mean", "private_sum"):

        def spy(self, phase, *arguments, method=getattr(Consensus, name)):  # noqa: B008
            phases.add(phase)
            return method(self, phase, *arguments)

        monkeypatch.setattr(Consensus, name, spy)
    solve(load_study(STUDY), "te")
    assert phases == set(PHASES)


def test_the_error_of_sharing_is_that_of_the_powers_of_the_mixing_matrix(run):
    assert set(run.consensus.phase) == set(PHASES)
    sizes = [np.abs(sent(run, iso, "network")[0]["masked_network"]).max() for iso in run.isos]
    mix = 1.5 * LINE - 0.5 * np.eye(3)
    for n, iso in enumerate(run.isos):
        own = run.consensus.where(iso=iso, phase="network", method="AAC")
        off = [3 * np.linalg.matrix_power(mix, k)[n] - 1 for k in own.round]
        expected = np.abs(np.array(off) * sizes).max(axis=1) / max(sizes)
        np.testing.assert_allclose(own.error, expected, rtol=1e-9, atol=1e-14)
        assert 1e-12 < own.error[-1] < 1e-10
        assert not own.noise.any()


def test_the_error_and_the_noise_of_a_private_sum(run):
    regions = load_study(STUDY).regions
    ranges_mw = [(r.generators.p_max_mw - r.generators.p_min_mw).sum(axis=0) for r in regions]
    mean_mw = np.mean(ranges_mw, axis=0)
    for iso, range_mw in zip(run.isos, ranges_mw, strict=True):
        own = run.consensus.where(iso=iso, phase="range", method="PP-AAC")
        messages = sent(run, iso, "range")

        def off(message, range_mw):
            return max(np.abs(message["range_mw"] - range_mw).max(), abs(message["range_varies"]))

        errors = [off(message, mean_mw) / mean_mw.max() for message in messages]
        np.testing.assert_allclose(own.error[:-1], errors, rtol=1e-9, atol=1e-14)
        noise_mw = own.noise * mean_mw.max()
        assert noise_mw[0] == pytest.approx(off(messages[0], range_mw), rel=1e-9)
        reach = 0.4 ** np.arange(1, 25)  # Of δ(k), with σ = 2. θ(k) is δ(k) − δ(k−1).
        assert (noise_mw[1:24] <= reach[1:] + reach[:-1]).all()
        assert np.median(noise_mw[1:24] / reach[:-1]) > 0.3
        assert not own.noise[34:].any()


def test_one_isos_folder_gives_the_same_but_for_the_last_error(run):
    own, whole = ccopf.open_run(run.isos["a"].folder).consensus, run.consensus.where(iso="a")
    np.testing.assert_allclose(own.error, whole.error, rtol=1e-6, atol=1e-10)
    assert own.where(phase="network").error[-1] == 0


@pytest.mark.slow
def test_noise_that_rounding_leaves_behind_is_not_taken_for_convergence(tmp_path):
    with pytest.raises(ccopf.CcopfError, match="did not cancel"):
        ccopf.run_federation(ccopf.load_study(STUDY, noise={"sigma": 1e12}), tmp_path, record=True)
    assert ccopf.open_run(tmp_path).consensus.where(phase="range").error[-1] > 1e-9


def test_an_unfinished_consensus_has_no_rows_and_a_missing_record_is_named(run, tmp_path):
    folder = shutil.copytree(run.isos["b"].folder, tmp_path / "b")
    record = (folder / "payloads.bin").read_bytes()
    (folder / "payloads.bin").write_bytes(record[: record.index(b'"phase": "loads", "round": 9')])
    assert set(ccopf.open_run(folder).consensus.phase) == {"range", "network"}
    (folder / "payloads.bin").write_bytes(record[:100] + b"\xff" + record[101:])
    assert "payloads.bin, byte 0, is damaged" in ccopf.open_run(folder).report().read_text()
    (folder / "payloads.bin").unlink()
    with pytest.raises(ccopf.InputError, match="record=True"):
        _ = ccopf.open_run(folder).consensus


def test_the_report_has_both_charts_and_the_readers(run):
    page = run.report().read_text()
    consensus, disclosed = (
        page.split(f'<section id="{name}">')[1].split("</section>")[0]
        for name in ("consensus", "disclosed")
    )
    assert consensus.count("<svg") == 2
    assert "35\N{NO-BREAK SPACE}rounds; ends at" in consensus
    assert "the largest noise added" in consensus
    assert all(f"<code>{array}</code>" in disclosed for array in run.disclosed.array)


@pytest.mark.slow
@pytest.mark.parametrize("sharing", ["aac", "relay"])
def test_the_other_rules_end_exactly_and_need_little_of_the_record_in_memory(sharing, tmp_path):
    run = ccopf.run_federation(ccopf.load_study(sharing=sharing), tmp_path, record=True)
    tracemalloc.start()
    table = run.consensus
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < sum(path.stat().st_size for path in tmp_path.rglob("payloads.bin")) / 4
    assert ("blocks" in table.phase) == (sharing == "aac")
    for phase in set(table.phase):
        own = table.where(phase=phase)
        assert own.where(round=own.round.max()).error.max() < 1e-12
