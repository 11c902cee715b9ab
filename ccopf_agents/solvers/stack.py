"""Several devices' variables side by side, as one."""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise

import numpy as np
from scipy import sparse

from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.solvers.band import Band
from ccopf_agents.solvers.variables import Variables


class Stack(Variables):
    """Elements, ports, variables and rows are those of the parts, one after another."""

    def __init__(self, parts: Sequence[Variables]) -> None:
        self._parts = parts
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
        self.variable_spans = _spans([len(part.linear) for part in parts])
        self.row_spans = _spans([len(part.lower) for part in parts])
        self.port_spans = _spans([len(part.ports) for part in parts])
        self._busy = [(n, part) for n, part in enumerate(parts) if len(part.ports)]

    def keys(self) -> tuple[Ints, Ints]:
        count, by_part = len(self._parts), [part.keys() for part in self._parts]
        variables, rows = (
            np.concatenate([keys * count + n for n, keys in enumerate(kind)])
            for kind in zip(*by_part, strict=True)
        )
        return variables, rows

    def entry(self) -> Floats:
        return np.concatenate([part.entry() for part in self._parts])

    def factor(self, cost_weight: float, row_weights: Floats, shift: float) -> None:
        for n, part in self._busy:
            part.factor(cost_weight, row_weights[self.row_spans[n]], shift)

    def solve(self, rhs: Floats) -> Floats:
        solved = [part.solve(rhs[self.variable_spans[n]]) for n, part in self._busy] or [rhs]
        return solved[0] if len(solved) == 1 else np.concatenate(solved)

    def schur(self, by_port: Floats, period: Ints, groups: list[Ints]) -> Band:
        bands = [p.schur(by_port[:, self.port_spans[n]], period, groups) for n, p in self._busy]
        return reduce(Band.add, bands) if bands else Band.zeros([len(group) for group in groups])


def _spans(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())]


def _diagonal(matrices: Sequence[sparse.csr_array]) -> sparse.csr_array:
    filled = [matrix for matrix in matrices if any(matrix.shape)] or [matrices[0]]
    return filled[0] if len(filled) == 1 else sparse.block_diag(filled, format="csr")
