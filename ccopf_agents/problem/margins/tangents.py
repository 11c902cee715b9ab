"""Margins as the tangent to their true curve, drawn anew at each Newton step.

With one farm the curve's tip is sharp, and Newton's method would jump from side to side. So there
are two variables: how far the answer lies above the tip, and how far below. The row charges for
each, so at most one is left at the optimum.
"""

import numpy as np

from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.offers import UNLIMITED_MW
from ccopf_agents.problem.limits.in_force import LimitsInForce
from ccopf_agents.problem.margins.curves import MarginCurves
from ccopf_agents.problem.margins.variables import MarginVariables

_SHARP_MW = 1e-5
"""A tip that is rounded by less than this counts as sharp."""
_START_MW = 10.0
_SIDES = np.array([1.0, -1.0])


class Tangents(MarginVariables):
    def __init__(self, curves: MarginCurves, rows: LimitsInForce) -> None:
        super().__init__(rows, len(curves.scale_mw), len(_SIDES))
        self._curves, (side, period) = curves, self.where
        self._bound(np.full(self.port.size, UNLIMITED_MW))
        self._scale_mw = curves.scale_mw[period]
        self._tip, left_mw, total_mw = curves.tip(side, period)
        self._is_sharp = (left_mw < _SHARP_MW) | (total_mw < _SHARP_MW)
        self._rounding = np.maximum(left_mw, _SHARP_MW) / np.maximum(total_mw, _SHARP_MW)
        self._at_tip_mw = curves.at(side, period, self._tip)[0]
        self._arms = curves.arms(side, period)
        self.signs, self.origin_mw = _SIDES, self._tip * self._scale_mw

    def entry(self) -> Floats:
        beyond_mw = (self._curves.answers[self.where] - self._tip) * self._scale_mw
        return np.ravel(np.maximum(beyond_mw[:, None] * _SIDES, 0.0) + _START_MW)

    def tangent(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The row holds m(u) + k·(h(above) + h(below) − h(0) − h(above − below)).

        k·h is a hyperbola with the arms and the tip of m. The second term is never negative, and
        is 0 once one of the two variables is.
        """
        parts = np.maximum(x.reshape(-1, 2), 0.0) / self._scale_mw[:, None]
        beyond, rounding = parts @ _SIDES, self._rounding
        margin, slope, curvature = self._curves.at(*self.where, self._tip + beyond)
        k = np.maximum(self._arms.mean(axis=1), 0.0)
        h_parts, h = np.hypot(parts, rounding[:, None]), np.hypot(beyond, rounding)
        margin += k * (h_parts.sum(axis=1) - rounding - h)
        slopes = k[:, None] * parts / h_parts + (slope - k * beyond / h)[:, None] * _SIDES
        curvatures = (k * rounding**2)[:, None] / h_parts**3
        curvatures += (curvature - k * rounding**2 / h**3)[:, None]

        sharp = self._is_sharp
        slopes[sharp], curvatures[sharp] = self._arms[sharp], 0.0
        margin[sharp] = (self._at_tip_mw + (self._arms * parts).sum(axis=1))[sharp]
        self._row_curvature = (
            np.maximum(curvatures, 0.0) * (y / self._scale_mw**2)[:, None]
        ).ravel()
        return slopes / self._scale_mw[:, None], margin - (slopes * parts).sum(axis=1)
