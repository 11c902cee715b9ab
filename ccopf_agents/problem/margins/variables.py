"""The variables through which a limit's owner follows its margins."""

from abc import abstractmethod

import numpy as np
from scipy import sparse

from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.problem.limits.in_force import LimitsInForce
from ccopf_agents.solvers.band import Band
from ccopf_agents.solvers.coordinator import TYPICAL_MW
from ccopf_agents.solvers.schur import schur_within_periods
from ccopf_agents.solvers.variables import Variables


class MarginVariables(Variables):
    """For each own limit row, parts of its answer in MW: answer = origin + Σ ±part, each part ≥ 0.

    Each limit side has one port for each of its parts, side by side.
    """

    signs: Floats
    """Of each part."""
    origin_mw: Floats
    """Of each row."""

    def __init__(self, rows: LimitsInForce, periods: int, parts: int) -> None:
        self.own_rows = np.flatnonzero(rows.side >= 0)
        self.where = side, period = rows.side[self.own_rows], rows.period[self.own_rows]
        self._keys = ((side * periods + period)[:, None] * parts + np.arange(parts)).ravel()
        sides, position = np.unique(side, return_inverse=True)
        self.port = parts * position[:, None] + np.arange(parts)
        """Row × part."""
        count = self.port.size
        self.ports = np.arange(parts * len(sides))
        self.fixed = np.zeros((len(self.ports), periods))
        ones = np.ones(count), ((self.port * periods + period[:, None]).ravel(), np.arange(count))
        self.output = sparse.csr_array(ones, shape=(self.fixed.size, count))
        self.linear = self.curvature = self.lower = self._row_curvature = np.zeros(count)

    def _bound(self, most_mw: Floats) -> None:
        """The row of a narrow part is stretched: the solver keeps rows to a tolerance in MW."""
        self._stretch = np.maximum(TYPICAL_MW / most_mw, 1.0)
        self.rows = sparse.diags_array(self._stretch, format="csr")
        self.upper = self._stretch * most_mw

    def keys(self) -> tuple[Ints, Ints]:
        return self._keys, self._keys

    @abstractmethod
    def tangent(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """In the limit rows, whose multipliers are `y`: the coefficients, and the constant."""

    def factor(self, cost_weight: float, row_weights: Floats, shift: float) -> None:
        self._inverse = 1 / (self._row_curvature + row_weights * self._stretch**2 + shift)

    def solve(self, rhs: Floats) -> Floats:
        return np.asarray(self._inverse * rhs)

    def schur(self, by_port: Floats, period: Ints, groups: list[Ints]) -> Band:
        inverse = (self.output @ self._inverse).reshape(self.fixed.shape).T
        return schur_within_periods(by_port, period, groups, inverse)
