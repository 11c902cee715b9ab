"""The weights and the β of each round of accelerated average consensus (AAC).

With the paper's η1 = 2 and η2 = −1 a round is y ← ((1 + β)W − βI) y. The graph is public, so
every ISO derives the same schedule, and all stop together.
"""

from collections.abc import Sequence
from functools import cached_property
from math import ceil, log
from typing import Literal, Self

import numpy as np

from ccopf_agents.exchange.graph import Graph
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.federation import Federation, Matrix

TOLERANCE = Federation.consensus_tolerance
"""Of a shared block. At the paper's 1e-10 the cost can be off by more than 1e-8."""
_NOISE_FLOOR = 1e-13
_SAME_EIGENVALUE = 1e-9


class ConsensusRounds:
    def __init__(
        self,
        graph: Graph,
        weights: Literal["metropolis"] | Matrix = "metropolis",
        beta: float | None = None,
    ) -> None:
        between = _metropolis(graph) if weights == "metropolis" else _between_members(weights)
        self.weights: Floats = between + np.diag(1 - between.sum(axis=1))
        """W."""
        self.eigenvalues: Floats = np.linalg.eigvalsh(self.weights)[:-1]
        """In rising order, without the 1 that belongs to the mean."""
        extremes = self.eigenvalues[[0, -1]].sum() if len(self.eigenvalues) else 0.0
        self.best_beta = float(extremes / (2 - extremes))
        self.fixed_beta = self.best_beta if beta is None else beta

    @classmethod
    def of(cls, federation: Federation) -> Self:
        graph = Graph(federation.members, federation.links)
        return cls(graph, federation.consensus_weights, federation.consensus_beta)

    @property
    def fixed_mix(self) -> Floats:
        """The matrix of one round with the fixed β."""
        return (1 + self.fixed_beta) * self.weights - self.fixed_beta * np.eye(len(self.weights))

    @property
    def decay(self) -> float:
        """The factor by which such a round shrinks the error, at worst."""
        factors = (1 + self.fixed_beta) * self.eigenvalues - self.fixed_beta
        return float(np.abs(factors).max(initial=0.0))

    def fixed(self, tolerance: float) -> list[float]:
        """The paper's rule: one β, until a shared block's relative error is below `tolerance`."""
        if not len(self.eigenvalues):
            return []
        fall = tolerance / len(self.weights)
        return [self.fixed_beta] * (1 if self.decay <= fall else ceil(log(fall) / log(self.decay)))

    @cached_property
    def finite(self) -> list[float]:
        """One round per distinct eigenvalue, which removes that mode exactly.

        Rounding spoils this on some graphs, so it is tried first, and repeated or replaced.
        """
        betas = [value / (1 - value) for value in _leja_order(self._distinct_eigenvalues())]
        for candidate in (betas, 2 * betas):
            if self.error(candidate) <= TOLERANCE:
                return candidate
        return self.fixed(TOLERANCE)

    def error(self, betas: Sequence[float]) -> float:
        """The worst relative error with which these rounds would share a block."""
        mixed = np.eye(len(self.weights))
        for beta in betas:
            mixed = (1 + beta) * (self.weights @ mixed) - beta * mixed
        return float(np.abs(mixed * len(mixed) - 1).max())

    def _distinct_eigenvalues(self) -> list[float]:
        breaks = np.flatnonzero(np.diff(self.eigenvalues) > _SAME_EIGENVALUE) + 1
        return [float(same.mean()) for same in np.split(self.eigenvalues, breaks) if len(same)]


def noisy_rounds(gamma: float) -> int:
    """How many rounds of PP-AAC add noise that shrinks by `gamma`. They have the fixed β."""
    return ceil(log(_NOISE_FLOOR) / log(gamma)) if gamma else 0


def _metropolis(graph: Graph) -> Floats:
    degree = np.array([len(graph.neighbours[name]) for name in graph.members])
    linked = np.array([[b in graph.neighbours[a] for b in graph.members] for a in graph.members])
    return np.asarray(linked / (1 + np.maximum.outer(degree, degree)))


def _between_members(weights: Matrix) -> Floats:
    """Exactly symmetric and without the diagonal, so that rounded input cannot shift the mean."""
    upper = np.triu(weights, 1)
    return np.asarray(upper + upper.T, dtype=float)


def _leja_order(values: list[float]) -> list[float]:
    """Each next the farthest from those before, which keeps the intermediate values small."""
    ordered, left = values[:1], values[1:]
    while left:
        spread = np.log(np.abs(np.subtract.outer(left, ordered))).sum(axis=1)
        # Near ties go to the first, so that another host's last digits give the same order.
        ordered.append(left.pop(int(np.argmax(spread > spread.max() - 1e-6))))
    return ordered
