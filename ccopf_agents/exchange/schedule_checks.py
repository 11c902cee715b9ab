"""Why consensus would not reach the mean with the weights and the β that a user chose."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ccopf_agents.exchange.graph import Graph
from ccopf_agents.exchange.schedule import ConsensusRounds
from ccopf_agents.model.federation import Federation, Matrix

_ROUNDING = 1e-9
_MOST_ROUNDS = 100_000
_FIXED_ONLY = ("beta", "tolerance")


class Fault(NamedTuple):
    place: tuple[str | int, ...]
    """Under the key `consensus`."""
    reason: str


def consensus_fault(federation: Federation) -> Fault | None:
    """The first only, since each check relies on those before it."""
    return next(_faults(federation), None)


def _faults(federation: Federation) -> Iterator[Fault]:
    for key in _FIXED_ONLY:
        is_set = getattr(federation, f"consensus_{key}") != getattr(Federation, f"consensus_{key}")
        if is_set and federation.sharing != "aac-fixed":
            yield Fault(
                (key,),
                f"has no effect under `sharing: {federation.sharing}`. Write "
                f"`sharing: aac-fixed`, or remove `{key}`.",
            )
    graph, weights = Graph(federation.members, federation.links), federation.consensus_weights
    if not isinstance(weights, str):
        yield from _matrix_faults(weights, graph)
        yield from _spectrum_faults(weights, graph)
    if not isinstance(weights, str) or federation.consensus_beta is not None:
        yield from _speed_faults(federation)


def _matrix_faults(rows: Matrix, graph: Graph) -> Iterator[Fault]:
    members, count = graph.members, len(graph.members)
    if [len(row) for row in rows] != [count] * count:
        yield Fault(
            ("weights",),
            f"should have {count} rows of {count} numbers, in the members' order: "
            f"{', '.join(members)}.",
        )
    weights = np.array(rows)
    for a, b in np.argwhere(weights).tolist():
        if a != b and members[b] not in graph.neighbours[members[a]]:
            yield Fault(
                ("weights", a, b),
                f"is {weights[a, b]:.12g}, but {members[a]} and {members[b]} have no link. "
                "Write 0, or add the link to `topology`.",
            )
    for a, b in np.argwhere(np.abs(weights - weights.T) > _ROUNDING).tolist():
        yield Fault(
            ("weights", a, b),
            f"the matrix must be symmetric, but {members[a]} gives {members[b]} the weight "
            f"{weights[a, b]:.12g}, and {members[b]} gives {members[a]} {weights[b, a]:.12g}.",
        )
    for a, total in enumerate(weights.sum(axis=1)):
        if abs(total - 1) > _ROUNDING:
            yield Fault(
                ("weights", a),
                f"the row of {members[a]} adds up to {total:.12g}. Each row and column must add up "
                "to 1 (doubly stochastic), or consensus does not keep the mean.",
            )


def _spectrum_faults(weights: Matrix, graph: Graph) -> Iterator[Fault]:
    members, pairs = graph.members, np.argwhere(np.array(weights) > _ROUNDING)
    weighted = Graph(members, [(members[a], members[b]) for a, b in pairs])
    never = "consensus cannot converge, since the spectral radius of W − 11ᵀ/N is 1"
    if apart := weighted.unreachable():
        yield Fault(
            ("weights",),
            f"{never}: no path of links with a weight above 0 joins {members[0]} to {apart[0]}.",
        )
    if ConsensusRounds(graph, weights).eigenvalues.min(initial=0.0) < _ROUNDING - 1:
        yield Fault(
            ("weights",),
            f"{never}: the values would swing between two groups of ISOs for ever. Give some ISO "
            "a weight above 0 on the diagonal.",
        )


def _speed_faults(federation: Federation) -> Iterator[Fault]:
    rounds, beta = ConsensusRounds.of(federation), federation.consensus_beta
    best = f"Leave it out for the fastest, which is {rounds.best_beta:z.4g}."
    if beta is not None and rounds.decay >= 1:
        lowest = rounds.eigenvalues[0]
        yield Fault(
            ("beta",),
            f"consensus cannot converge with {beta:g}, since each round multiplies the error by "
            f"{rounds.decay:.4g}. With these weights β must be above -1 and below "
            f"{(1 + lowest) / (1 - lowest):.4g}. {best}",
        )
    if rounds.decay**_MOST_ROUNDS > federation.consensus_tolerance:
        slow = f"consensus would take over {_MOST_ROUNDS:,} rounds."
        if beta is None:
            yield Fault(("weights",), f"{slow} Give the links more weight, or write `metropolis`.")
        yield Fault(("beta",), f"{slow} {best}")
