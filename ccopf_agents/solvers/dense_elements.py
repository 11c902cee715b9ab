"""Variables of elements whose rows tie any period to any other, as minimum times do."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dtrsm

from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.solvers.band import Band
from ccopf_agents.solvers.cholesky import factor_lower, solve_lower
from ccopf_agents.solvers.variables import Variables


class Element(NamedTuple):
    """The fields of `Variables` for one element. It may have several outputs."""

    linear: Floats
    curvature: Floats
    rows: sparse.csr_array
    lower: Floats
    upper: Floats
    output: Floats
    """Output × period × variable."""
    fixed: Floats
    """Output × period."""


class DenseElements(Variables):
    """Each element's Hessian is factored whole. Outputs run kind by kind, then by element."""

    crossing_periods = np.inf  # So the Schur complement is not cut into a band.

    def __init__(self, elements: Sequence[Element], kinds: int, periods: int) -> None:
        self.linear, self.curvature, self.lower, self.upper = (
            np.concatenate([[], *(getattr(element, name) for element in elements)])
            for name in ("linear", "curvature", "lower", "upper")
        )
        fixed = np.reshape([element.fixed for element in elements], (-1, kinds, periods))
        self.fixed = fixed.swapaxes(0, 1).reshape(-1, periods)
        movable = [n for n, element in enumerate(elements) if len(element.linear)]
        self.ports = (len(elements) * np.arange(kinds)[:, None] + np.array(movable, int)).ravel()
        self._outputs = [elements[n].output for n in movable]
        self.rows = _diagonal([elements[n].rows for n in movable])
        by_kind = [_diagonal([own[kind] for own in self._outputs]) for kind in range(kinds)]
        self.output = sparse.vstack(by_kind, format="csr")
        ends = np.cumsum([0, *(own.shape[2] for own in self._outputs)]).tolist()
        self._spans = [slice(*span) for span in pairwise(ends)]

    def factor(self, cost_weight: float, row_weights: Floats, shift: float) -> None:
        hessian = self.rows.T @ (self.rows * row_weights[:, None])
        hessian = sparse.csr_array(
            hessian + sparse.diags_array(cost_weight * self.curvature + shift)
        )
        row = np.repeat(np.arange(len(self.linear)), np.diff(hessian.indptr))
        self._factors = []
        for span in self._spans:
            cells = slice(hessian.indptr[span.start], hessian.indptr[span.stop])
            own = np.zeros((span.stop - span.start,) * 2, order="F")
            own[row[cells] - span.start, hessian.indices[cells] - span.start] = hessian.data[cells]
            self._factors.append(factor_lower(own))

    def solve(self, rhs: Floats) -> Floats:
        parts = zip(self._factors, self._spans, strict=True)
        return np.concatenate([solve_lower(factor, rhs[span]) for factor, span in parts])

    def schur(self, by_port: Floats, period: Ints, groups: list[Ints]) -> Band:
        kinds, periods, _ = self._outputs[0].shape
        responses = np.empty((periods, periods, kinds, kinds, len(self._outputs)))
        for n, (factor, output) in enumerate(zip(self._factors, self._outputs, strict=True)):
            half = dtrsm(1.0, factor, output.reshape(kinds * periods, -1).T, lower=True)
            responses[..., n] = (half.T @ half).reshape((kinds, periods) * 2).transpose(1, 3, 0, 2)
        by_kind, whole = by_port.reshape(len(period), kinds, -1), np.empty((len(period),) * 2)
        for t in range(periods):
            moved = np.einsum("rqpe,rpe->rqe", responses[t][period], by_kind)
            whole[period == t] = by_port[period == t] @ moved.reshape(by_port.shape).T
        joins = [whole[np.ix_(later, earlier)] for earlier, later in pairwise(groups)]
        return Band([whole[np.ix_(group, group)] for group in groups], joins)


def _diagonal(blocks: Sequence[Floats | sparse.csr_array]) -> sparse.csr_array:
    if not blocks:
        return sparse.csr_array((0, 0))
    return sparse.csr_array(sparse.block_diag(list(map(sparse.coo_array, blocks)), format="csr"))
