"""The blinded Newton system: it is exact, and each role sees only noise or a fresh mix."""

from collections import defaultdict
from dataclasses import replace
from itertools import combinations, pairwise, permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chisquare

from ccopf_agents.exchange import courier, masked_tree
from ccopf_agents.exchange.graph import Graph
from ccopf_agents.exchange.key_stream import KeyStream
from ccopf_agents.exchange.peers import Peers
from ccopf_agents.protocols.secure_sum.blinded import _MASK_REACH, BlindedPool
from ccopf_agents.protocols.secure_sum.mixing import COARSE_UNIT, Frame, Mixing
from ccopf_agents.protocols.secure_sum.roles import roles_of
from ccopf_agents.protocols.secure_sum.windows import windows_of
from ccopf_agents.solvers.cholesky import unpacked
from ccopf_agents.study.load import load_study
from tests.exchange.test_secure_sum import with_sums
from tests.support import deployment
from tests.support.audit import Recorded, small_study
from tests.support.federation import objective_of, solve, solve_in_memory

FIVE = {"a": [1, 4], "b": [5], "c": [3, 6], "d": [2, 7, 8], "e": [9]}
FAR_APART = [(), ("a", "e", "c"), ("e", "a", "d"), ("b", "d", "e"), ("a", "c", "e")]
"""On a line, each role then lies between the other two at some time."""


def study_of(**keys):
    return load_study(
        small_study(regions=FIVE, **{"topology": "line", "protocol": "secure-sum"} | keys)
    )


def mixing_of(rows, seed):
    return Mixing(Frame(rows), KeyStream(seed.to_bytes(32)))


def kept(run, name, kind):
    payloads = (p for p in run.payloads[name] if p.direction == "kept")
    return [p.content[kind] for p in payloads if kind in p.content]


def assert_uniform(arrays):
    """Each of a word's 8 bytes. Fresh keys make this random: it fails once in 10⁹ calls."""
    words = np.concatenate(arrays, axis=None)
    assert len(np.unique(words)) == len(words) > 0
    bins = 256 if len(words) > 2000 else 2
    for position in words.view(np.uint8).reshape(-1, 8).T:
        assert chisquare(np.bincount(position.astype(int) % bins, minlength=bins)).pvalue > 1e-10


@given(st.integers(1, 110), st.integers(0, 10**9))
@settings(max_examples=4, deadline=None)
def test_mixing_is_exact_in_both_rings(rows, seed):
    mixing, stream = mixing_of(rows, seed), KeyStream(bytes(32))
    size, matrix = len(mixing.matrix), mixing.matrix.astype(np.int64)
    lower, wrapped = np.tril(stream.take(size, size)), matrix.view(np.uint64)
    whole = wrapped @ (lower + np.tril(lower, -1).T) @ wrapped.T
    assert np.array_equal(np.tril(mixing.of_matrix(lower)), np.tril(whole))

    def numbers(words):
        return words[0].astype(object) + (words[1].astype(object) << 64)

    sides = stream.take(2, 3, size)
    expected = numbers(sides) @ matrix.T.astype(object) % 2**128
    assert np.array_equal(numbers(mixing.of_sides(sides)), expected)


@pytest.mark.parametrize("decoys", [0, 20])
def test_a_band_is_mixed_group_by_group_to_the_same_matrix(decoys):
    sizes = [30, 1, 45, 32]
    group = np.repeat(np.arange(5), [*sizes, decoys])
    words = KeyStream(bytes(32)).take(len(group), len(group))
    lower, mixing = np.tril(words) * (group[:, None] - group <= 1), mixing_of(sum(sizes), 3)
    wrapped = mixing.matrix[:, : len(group)].astype(np.int64).view(np.uint64)
    whole = wrapped @ (lower + np.tril(lower, -1).T) @ wrapped.T
    assert np.array_equal(np.tril(mixing.of_matrix(lower, sizes)), np.tril(whole))


@pytest.mark.parametrize("rows", [1, 300])
def test_coarse_halves_that_are_mixed_apart_add_up_to_the_mixed_whole(rows):
    mixing, stream = mixing_of(rows, 4), KeyStream(bytes(32))
    whole = np.tril(stream.take(rows, rows)) * np.uint64(COARSE_UNIT)
    half = np.tril(stream.take(rows, rows))
    halves = half, whole - half + np.uint64(COARSE_UNIT - 1)
    first, second = (mixing.of_matrix(words, coarse=True) for words in halves)
    assert np.array_equal(np.tril(first + second), np.tril(mixing.of_matrix(whole)))


def test_the_matrix_is_coarse_only_far_from_the_optimum():
    run = Recorded(study_of())
    halves = (kept(run, name, "half_schur") for name in run.roles[:2])
    is_coarse = [not ((a + b) % COARSE_UNIT).any() for a, b in zip(*halves, strict=True)]
    assert is_coarse[0]
    assert not any(is_coarse[-2:])


def test_the_matrix_stays_exact_once_a_step_was_stuck():
    study = study_of()
    graph = Graph(study.federation.members, study.federation.links)

    def grains(sums, _):
        pool = BlindedPool(sums, roles_of(study.federation))
        return [pool.grain_at(error) for error in (2, 1e-4, 0.5, 0.45, 0.1, 3)]

    assert with_sums(graph, grains) == [[COARSE_UNIT, 1, COARSE_UNIT, 1, 1, 1]] * len(FIVE)


@pytest.mark.parametrize("rows", [1, 200, 700])
def test_the_mixing_matrix_is_large_dense_and_well_conditioned(rows):
    matrix = mixing_of(rows, 1).matrix
    assert len(matrix) >= max(96, rows + 16)
    assert np.mean(matrix != 0) > 0.7
    assert np.linalg.cond(matrix) < 5
    assert abs(np.corrcoef(matrix.ravel(), mixing_of(rows, 2).matrix.ravel())[0, 1]) < 0.05


def test_the_result_is_the_same_to_the_last_bit_whoever_has_the_roles():
    study = study_of()
    runs = [solve_in_memory(study, roles=roles) for roles in FAR_APART]
    runs.append(solve_in_memory(study_of(topology="complete")))
    assert objective_of(runs[0]) == pytest.approx(objective_of(solve(study, "central")), rel=1e-9)
    for results in runs[1:]:
        for name, result in results.items():
            assert np.array_equal(result.dispatch_mw, runs[0][name].dispatch_mw)
            assert result.convergence == runs[0][name].convergence


@pytest.mark.slow
@pytest.mark.parametrize("topology", ["line", "ring", "star"])
def test_any_three_isos_can_have_the_roles(topology):
    study = study_of(topology=topology)
    costs = {objective_of(solve_in_memory(study, roles=r)) for r in permutations(FIVE, 3)}
    assert len(costs) == 1


def test_roles_need_three_isos_and_secure_sum():
    federation = study_of().federation
    assert roles_of(federation) == ("c", "b", "d")
    assert roles_of(replace(federation, protocol="te")) is None
    assert roles_of(replace(federation, members=("a", "b"), links=(("a", "b"),))) is None


@pytest.mark.parametrize("roles", FAR_APART[:3])
def test_no_iso_receives_or_opens_more_than_noise_but_for_the_mixed_system(roles, monkeypatch):
    unpadded, carry = defaultdict(list), courier.Courier.carry

    def spy(self, phase, arrays, expected):
        received = carry(self, phase, arrays, expected)
        for kind in {"mixed_schur", "mixed_sides"} & received.keys():
            unpadded[self._peers.name].append(received[kind].copy())
        return received

    monkeypatch.setattr(courier.Courier, "carry", spy)
    run = Recorded(study_of(), roles=roles)
    root, mixer, solver = run.roles
    for name, payloads in run.payloads.items():
        in_steps = [p for p in payloads if p.phase in ("predict", "correct")]
        received = [i for p in in_steps if p.direction == "received" for i in p.content.items()]
        assert {kind for kind, a in received if a.dtype != np.uint64} <= {"direction", "weights"}
        # A message that is passed on comes back to no ISO, so each word arrives once.
        if noise := [array for _, array in received if array.dtype == np.uint64]:
            assert_uniform(noise + unpadded[name])
        opened = {kind for p in in_steps if p.direction == "kept" for kind in p.content}
        assert opened == {
            root: {"seed", "half_schur", "half_sides", "refused_steps"},
            mixer: {"seed", "half_schur", "half_sides"},
            solver: {"mixed_schur", "mixed_sides"},
        }.get(name, set())
    for name in root, mixer:
        assert_uniform(kept(run, name, "half_schur") + kept(run, name, "half_sides"))

    # The true matrix is mostly 0 between periods, and the mixed one is dense.
    for words in kept(run, solver, "mixed_schur"):
        (lower,) = unpacked(words[0].view(np.int64).astype(float), [96])
        size = np.sqrt(lower.diagonal())
        assert np.median(np.abs(lower / np.outer(size, size))[np.tril_indices(96, -1)]) > 0.02


def test_no_part_of_a_banded_system_reaches_the_solver_with_low_rank():
    """Its columns would span a few columns of R, which lattice reduction finds."""
    run = Recorded(study_of(load_profile=0.85 + np.sin(np.arange(170)) / 7))
    rows = len(kept(run, run.root, "own_diagonal")[-1])
    size = Frame(rows).size
    assert kept(run, run.root, "half_schur")[-1].size < rows * (rows + 1) // 2
    words = kept(run, run.roles.solver, "mixed_schur")[-1][0]
    assert len(words) == size * (size + 1) // 2
    (lower,) = unpacked(words.view(np.int64).astype(float), [size])
    assert np.linalg.matrix_rank(lower[size // 2 :, : size // 2]) == size // 2


def test_a_mixing_repeats_only_if_all_data_do():
    study = study_of()
    *same, last = study.regions
    load_mw = last.buses.load_mw * (1 + 1e-12)
    changed = replace(
        study, regions=(*same, replace(last, buses=replace(last.buses, load_mw=load_mw)))
    )

    def seeds(study):
        run = Recorded(study, roles=("a", "b", "c"))
        return [seed.tobytes() for seed in kept(run, "b", "seed")]

    first, other = seeds(study), seeds(changed)
    assert seeds(study) == first
    assert len({*first, *other}) == len(first) + len(other) > 10


@pytest.mark.parametrize("count", [5, 6, 11])
def test_no_three_isos_know_all_masks_between_two_parts_of_the_rest(count):
    """So they can open no partial sum of the Newton system."""
    members, shared = [str(n) for n in range(count)], []
    graph = Graph(members, pairwise(members))

    class Ends:
        def __init__(self, name):
            self.name = name

        def stream(self, peer, _):
            shared.append((self.name, peer))

    for ends in map(Ends, members):
        masked_tree.MaskedTree(Peers(ends, graph), ends, "", graph.central_tree, _MASK_REACH)
    for rest in combinations(members, count - 3):
        assert not Graph(rest, shared).unreachable()


@pytest.mark.slow
@pytest.mark.parametrize("role", [0, pytest.param(1, marks=pytest.mark.slow), 2])
def test_a_role_that_is_lost_between_two_steps_is_named_by_the_others(tmp_path, role):
    with deployment.Deployment(tmp_path, protocol="secure-sum", timeout_s=2) as federation:
        lost = roles_of(load_study(deployment.SMALL_STUDY | {"protocol": "secure-sum"}).federation)[
            role
        ]
        federation.start_all(**{lost: ("solve", deployment.kill)})
        for name in set(federation.members) - {lost}:
            assert lost in federation.agents[name].finish(expect=4).partition("Error:")[2]
            assert federation.summary(name).error.iso == lost
        assert not list(tmp_path.glob("*/run/*.csv"))


@pytest.mark.slow
def test_overlapping_windows_are_mixed_apart_and_give_the_optimum():
    study = study_of(load_profile=0.85 + np.sin(np.arange(1100)) / 7, ramp_fraction=0.2)
    expected = objective_of(solve(study, "block"))
    assert objective_of(solve(study, "secure-sum")) == pytest.approx(expected, rel=1e-10)
    windows = windows_of([100] * 9)
    assert [n for window in windows for n in window.core_groups] == list(range(9))
    assert all(one.rows.stop > later.core_rows.start for one, later in pairwise(windows))
