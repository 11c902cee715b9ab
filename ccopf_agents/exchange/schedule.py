"""The weights and the β of each round of accelerated average consensus (AAC).

With the paper's η1 = 2 and η2 = −1 a round is y ← ((1 + β)W − βI) y. The graph is public, so
every ISO derives the same schedule, and all stop together.
"""

from collections.abc import Sequence
from functools import cached_property
from math import ceil, log

import numpy as np

from ccopf_agents.exchange.graph import Graph
from ccopf_agents.model.arrays import Floats

TOLERANCE = 1e-12
"""Of a shared block. At the paper's 1e-10 the cost can be off by more than 1e-8."""
_SAME_EIGENVALUE = 1e-9


class ConsensusRounds:
    def __init__(self, graph: Graph) -> None:
        degree = np.array([len(graph.neighbours[name]) for name in graph.members])
        linked = np.array(
            [[b in graph.neighbours[a] for b in graph.members] for a in graph.members]
        )
        between = linked / (1 + np.maximum.outer(degree, degree))
        self.weights: Floats = between + np.diag(1 - between.sum(axis=1))
        """The Metropolis weights W."""
        self._eigenvalues = np.linalg.eigvalsh(self.weights)[:-1]
        extremes = self._eigenvalues[[0, -1]].sum() if len(self._eigenvalues) else 0.0
        self.fixed_beta = float(extremes / (2 - extremes))

    def fixed(self, tolerance: float) -> list[float]:
        """The paper's rule: one β, until a shared block's relative error is below `tolerance`."""
        if not len(self._eigenvalues):
            return []
        beta = self.fixed_beta
        decay = np.abs((1 + beta) * self._eigenvalues - beta).max()
        fall = tolerance / len(self.weights)
        return [beta] * (1 if decay <= fall else ceil(log(fall) / log(decay)))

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
        breaks = np.flatnonzero(np.diff(self._eigenvalues) > _SAME_EIGENVALUE) + 1
        return [float(same.mean()) for same in np.split(self._eigenvalues, breaks) if len(same)]


def _leja_order(values: list[float]) -> list[float]:
    """Each next the farthest from those before, which keeps the intermediate values small."""
    ordered, left = values[:1], values[1:]
    while left:
        spread = np.log(np.abs(np.subtract.outer(left, ordered))).sum(axis=1)
        # Near ties go to the first, so that another host's last digits give the same order.
        ordered.append(left.pop(int(np.argmax(spread > spread.max() - 1e-6))))
    return ordered
