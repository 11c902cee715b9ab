"""Variables for any device: it declares its rows, and their algebra follows.

A device's rows tie each period to few others. So in a good order its Hessian is a narrow band,
and one call to LAPACK factors it for all elements at once.
"""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ccopf_agents.errors import SolverError
from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.solvers.band import Band
from ccopf_agents.solvers.cholesky import LIFTS, NOT_DEFINITE
from ccopf_agents.solvers.variables import Variables


class Declared(Variables):
    """A subclass sets the fields of `Variables`. No row may tie one element to another."""

    _order: Ints | None = None

    def factor(self, cost_weight: float, row_weights: Floats, shift: float) -> None:
        if self._order is None:
            self._find_band()
        band = (self._by_weight @ row_weights).reshape(-1, len(self.linear))
        diagonal = band[0] + cost_weight * self.curvature[self._order] + shift
        for lift in LIFTS:
            band[0] = diagonal * (1 + lift)
            self._factor, failed = dpbtrf(band, lower=True)
            if not failed:
                return
        raise SolverError(NOT_DEFINITE)

    def solve(self, rhs: Floats) -> Floats:
        solution = np.empty_like(rhs)
        solution[self._order] = dpbtrs(self._factor, rhs[self._order], lower=True)[0]
        return solution

    def schur(self, by_port: Floats, period: Ints, groups: list[Ints]) -> Band:
        """As in `schur_band`, each port's ties are cut once in each inner group."""
        spans = [np.arange(period[group[0]], period[group[-1]] + 1) for group in groups]
        near = [np.concatenate(spans[max(n - 1, 0) : n + 2]) for n in range(len(spans))]
        ties = list(map(self._ties, near, spans, strict=True))
        stretch = np.zeros((len(self.ports), self.fixed.shape[1]), dtype=np.int64)
        """Port × period: how many cuts lie before it."""
        for n in range(1, len(groups) - 1):
            stretch += np.arange(stretch.shape[1]) >= _weakest_cut(ties[n], near[n], spans[n])

        band = Band([], [])
        for n, group in enumerate(groups):
            kept = ties[n] * (stretch[:, near[n], None] == stretch[:, None, spans[n]])
            both = np.concatenate(groups[n : n + 2])
            rows, times = by_port[both], period[both] - near[n][0]
            strips = [
                (rows * kept[:, times, k].T) @ by_port[group[period[group] == t]].T
                for k, t in enumerate(spans[n].tolist())
            ]
            block, join = np.split(np.hstack(strips), [len(group)])
            band.blocks.append(block)
            band.joins.extend([join] if len(join) else [])
        return band

    def _find_band(self) -> None:
        """The order of the variables, and the matrix from row weights to the Hessian's band."""
        tied = sparse.csr_array(abs(self.rows).T @ abs(self.rows))
        self._order = order = reverse_cuthill_mckee(tied, symmetric_mode=True)
        rows, count = self.rows[:, order], len(order)
        width = np.subtract(*tied[order][:, order].nonzero()).max()
        shifted = (rows @ sparse.eye_array(count, k=-offset) for offset in range(width + 1))
        self._by_weight = sparse.hstack([rows * other for other in shifted]).T.tocsr()
        # Ports are independent, so one solve serves the same period of them all.
        each_period = sparse.vstack([sparse.eye_array(self.fixed.shape[1])] * len(self.ports))
        self._by_period = sparse.csc_array(self.output.T @ each_period)

    def _ties(self, near: Ints, span: Ints) -> Floats:
        """Port × near × span: H⁻¹ between a port's outputs in two periods."""
        moves = self.output @ self.solve(self._by_period[:, span].toarray())
        return np.asarray(moves.reshape(len(self.ports), -1, len(span))[:, near])


def _weakest_cut(ties: Floats, near: Ints, span: Ints) -> Ints:
    """Port × 1: the period in `span`, or just after it, before which the least ties cross."""
    growth = (np.abs(ties) * np.sign(near[:, None] - span)).sum(axis=1)
    crossing = np.pad(growth.cumsum(axis=1), ((0, 0), (1, 0)))
    return np.asarray(span[0] + crossing.argmin(axis=1, keepdims=True))
