"""Several devices' variables side by side, as one."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.model.variables import Response, Variables


class Stack(Variables):
    """Elements, ports, variables and rows are those of the parts, one after another."""

    def __init__(self, parts: Sequence[Variables]) -> None:
        self.linear = np.concatenate([part.linear for part in parts])
        self.curvature = np.concatenate([part.curvature for part in parts])
        self.lower = np.concatenate([part.lower for part in parts])
        self.upper = np.concatenate([part.upper for part in parts])
        self.crossing_periods = max(part.crossing_periods for part in parts)
        self.rows = _diagonal([part.rows for part in parts])
        self.output = _diagonal([part.output for part in parts])
        self.fixed = np.vstack([part.fixed for part in parts])
        elements = _spans([len(part.fixed) for part in parts])
        self.ports = np.concatenate(
            [span.start + part.ports for part, span in zip(parts, elements, strict=True)]
        )
        self.spans = _spans([len(part.linear) for part in parts])
        """Each part's variables."""
        rows = _spans([len(part.lower) for part in parts])
        ports = _spans([len(part.ports) for part in parts])
        self._busy = [
            e for e in zip(parts, self.spans, rows, ports, strict=True) if len(e[0].ports)
        ]

    def factor(self, cost_weight: float, row_weights: Floats, shift: float) -> None:
        for part, _, rows, _ in self._busy:
            part.factor(cost_weight, row_weights[rows], shift)

    def solve(self, rhs: Floats) -> Floats:
        return _side_by_side([part.solve(rhs[own]) for part, own, _, _ in self._busy] or [rhs])

    def response(self) -> Response:
        responses = [part.response() for part, *_ in self._busy]
        if not responses:
            return Response.within_periods(np.zeros((self.fixed.shape[1], 0)))
        return Response(*map(_side_by_side, zip(*responses, strict=True)))

    def decoupled(self, by_port: Floats, period: Ints) -> Floats:
        parts = [part.decoupled(by_port[:, ports], period) for part, _, _, ports in self._busy]
        return _side_by_side(parts or [by_port])


def _side_by_side(arrays: Sequence[Floats]) -> Floats:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis=-1)


def _spans(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())]


def _diagonal(matrices: Sequence[sparse.csr_array]) -> sparse.csr_array:
    filled = [matrix for matrix in matrices if any(matrix.shape)] or [matrices[0]]
    return filled[0] if len(filled) == 1 else sparse.block_diag(filled, format="csr")
