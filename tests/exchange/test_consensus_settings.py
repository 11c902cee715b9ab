"""The study key `consensus`: what it refuses, and that what it accepts converges."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccopf_agents.errors import InputError
from ccopf_agents.exchange.graph import Graph
from ccopf_agents.exchange.memory import run_in_threads
from ccopf_agents.exchange.peers import Peers
from ccopf_agents.exchange.schedule_checks import consensus_fault
from ccopf_agents.formats.federation_file import parse_federation, read_federation
from ccopf_agents.formats.federation_text import federation_bytes
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.wind import Wind
from ccopf_agents.protocols.te.exchanges import Exchanges
from ccopf_agents.study.load import load_study
from tests.support.audit import Recorded, small_study
from tests.support.federation import objective_of, solve
from tests.support.random_study import random_graph

SAMPLE = Path(__file__).parents[1] / "formats/samples/version-3/federation_consensus.yaml"
LINE = [[0.6, 0.4, 0], [0.4, 0.35, 0.25], [0, 0.25, 0.75]]


def study(topology="line", sharing="aac-fixed", **consensus):
    return load_study(small_study(topology=topology, sharing=sharing, consensus=consensus))


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"weights": "even"}, "consensus.weights: .*metropolis"),
        ({"weights": []}, "3 rows of 3 numbers, in the members' order: a, b, c"),
        ({"weights": [[1, 0, 0], [0, 1], [0, 0, 1]]}, "3 rows of 3 numbers"),
        ({"weights": np.full((3, 3), 1 / 3)}, r"weights\[1\]\[3\]: .* a and c have no link"),
        ({"weights": [[0.5, 0.5, 0], [0.4, 0.35, 0.25], LINE[2]]}, "must be symmetric"),
        ({"weights": [*LINE[:2], [0, 0.25, 0.7499]]}, "row of c adds up to 0.9999"),
        ({"weights": [[0.4, 0.6, 0], [0.6, -0.2, 0.6], [0, 0.6, 0.4]]}, r"\[2\]\[2\]: should be"),
        ({"weights": np.eye(3)}, "spectral radius .* joins a to b"),
        ({"weights": [[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]]}, "joins a to c"),
        ({"weights": [[0.5, 0.5, 0], [0.5, 0.4999999, 1e-7], [0, 1e-7, 0.9999999]]}, "100,000"),
        ({"weights": [[1, 1e-20, 0], [1e-20, 1, 1e-20], [0, 1e-20, 1]]}, "spectral radius"),
        ({"beta": 1.5}, "by 1.5. With these weights β must be above -1 and below 1. .* 0.5"),
        ({"beta": -1}, "cannot converge"),
        ({"beta": -1e300}, "consensus.beta"),
        ({"beta": float("nan")}, "consensus.beta"),
        ({"beta": -0.99999}, "over 100,000 rounds"),
        ({"tolerance": 0}, "consensus.tolerance"),
        ({"beta": 0, "sharing": "aac"}, "beta: has no effect under `sharing: aac`"),
        ({"tolerance": 1e-10, "sharing": "relay"}, "tolerance: has no effect"),
    ],
)
def test_what_cannot_converge_is_refused_with_the_reason(keys, reason):
    with pytest.raises(InputError, match=reason):
        study(**keys)


def test_weights_that_swing_for_ever_are_refused():
    with pytest.raises(InputError, match=r"spectral radius .* swing"):
        load_study({"case": "case9", "regions": 2, "consensus": {"weights": [[0, 1], [1, 0]]}})


@given(st.integers(2, 6), st.integers(0, 10**6), st.sampled_from([None, 1e-6, 1e-10]))
@settings(max_examples=15)
def test_any_accepted_weights_share_and_sum_to_the_tolerance(count, seed, tolerance):
    rng = np.random.default_rng(seed)
    graph = random_graph(count, rng)
    names = graph.members
    linked = np.array([[b in graph.neighbours[a] for b in names] for a in names])
    between = np.triu(linked * rng.uniform(0.5, 1, linked.shape) / count)
    between += between.T
    weights = (between + np.diag(1 - between.sum(axis=1))).round(10)
    fixed = {"sharing": "aac-fixed", "consensus_tolerance": tolerance, "consensus_beta": 0.02}
    federation = Federation(
        *("test", names, tuple((a, b) for a in names for b in graph.neighbours[a]), 1),
        Wind.none(1),
        consensus_weights=tuple(map(tuple, weights.tolist())),
        **(fixed if tolerance else {}),
    )
    assert consensus_fault(federation) is None
    values = rng.uniform(1, 2, count)

    def agent(channel):
        exchanges = Exchanges(Peers(channel, Graph(names, federation.links)), federation)
        own = np.array(values[exchanges.peers.index])
        blocks = exchanges.share("share", {"x": own}, lambda _: {"x": ()})
        total = exchanges.private_sum("sum", {"x": own}, x=1.0)["x"]
        return [b["x"] for b in blocks.values()], total

    for shared, total in run_in_threads(graph, agent).values():
        np.testing.assert_allclose(shared, values, rtol=tolerance or 1e-11)
        assert total == pytest.approx(values.sum(), rel=tolerance or 1e-11)


def test_a_round_is_the_papers_with_the_given_weights_and_beta():
    run = Recorded(study(weights=LINE, beta=0.2, tolerance=1e-10))
    sent = [
        [p.arrays()["demand_mw"] for p in record if (p.direction, p.phase) == ("sent", "loads")]
        for record in run.payloads.values()
    ]
    before, after = np.array(sent)[:, 34], np.array(sent)[:, 35]  # The noise has ended.
    weighted = np.array(LINE) @ before
    np.testing.assert_allclose(after, 0.2 * (2 * weighted - before) + 0.8 * weighted, rtol=1e-13)
    assert np.abs(after - before).max() > 1e-6


@pytest.mark.parametrize("keys", [{"sharing": "aac"}, {"beta": 0.2, "tolerance": 1e-10}])
def test_the_optimum_and_the_audit_hold_under_other_weights(keys):
    loaded = study(weights=LINE, **keys)
    run = Recorded(loaded)
    central = objective_of(solve(loaded, "central"))
    assert objective_of(run.results) == pytest.approx(central, rel=1e-7)
    findings, learned = run.audit("b")
    assert findings["costs"].outcome == "recovered"
    assert learned["The demand of a, less its fixed units"].error < 1e-8


def test_a_link_without_weight_lets_a_neighbour_take_the_noise_off():
    ring = {"a": [1, 4], "b": [5, 3, 6], "c": [7, 8, 2], "d": [9]}
    weights = [[0.6, 0.4, 0, 0], [0.4, 0.3, 0.3, 0], [0, 0.3, 0.3, 0.4], [0, 0, 0.4, 0.6]]
    quantity = "The demand of d, less its fixed units"
    assert quantity not in Recorded(load_study(small_study(regions=ring))).audit("c")[1]
    run = Recorded(load_study(small_study(regions=ring, consensus={"weights": weights})))
    assert run.audit("c")[1][quantity].error < 1e-8


def test_the_federation_file_of_version_3():
    file = read_federation(SAMPLE)
    assert np.array_equal(file.federation.consensus_weights, LINE)
    assert (file.federation.consensus_beta, file.federation.consensus_tolerance) == (0.2, 1e-10)
    assert federation_bytes(file) == SAMPLE.read_bytes()
    with pytest.raises(InputError, match=r"public\.yaml, line \d+: consensus.beta: .* cannot"):
        parse_federation(SAMPLE.read_text().replace("beta: 0.2", "beta: 2"), "public.yaml")
