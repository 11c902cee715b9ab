"""Margins as convex polygons that lie above the true curve: slower than tangents, but sure.

The corners are points of the true curve, and lie closest around a centre. Where that curve is
convex, the chords between them lie above it. Where it is not, the polygon is bent upward on both
sides of the centre, at which it stays exact.
"""

import numpy as np

from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.offers import UNLIMITED_MW
from ccopf_agents.problem.limits.in_force import LimitsInForce
from ccopf_agents.problem.margins.curves import MarginCurves
from ccopf_agents.problem.margins.variables import MarginVariables

_CORNERS = np.geomspace(5e-4, 0.85, 15)
"""On each side of the centre, as parts of the way to that end of the curve."""
_LEAST_ROUNDING_MW = 1e-2
_SIDES = np.array([[1.0], [-1.0]])


class Polygons(MarginVariables):
    """The parts are the polygon's edges above the centre, and then those below, from it outward."""

    def __init__(self, curves: MarginCurves, rows: LimitsInForce, centres: Floats) -> None:
        """`centres` is limit side × period. Arrays are row × above and below × edge."""
        super().__init__(rows, len(curves.scale_mw), 2 * len(_CORNERS) + 2)
        self._curves, self._centre = curves, centres[self.where][:, None, None]
        side, period = (index[:, None, None] for index in self.where)
        self._scale_mw = curves.scale_mw[period]
        tip, left_mw, total_mw = curves.tip(side, period)
        rounding = np.maximum(left_mw, _LEAST_ROUNDING_MW) / np.maximum(total_mw, 1e-3)
        # For one Gaussian the curve is a hyperbola, whose slope is the sine of this angle.
        angle = np.arctan((self._centre - tip) / rounding)
        angles = angle + (_SIDES * np.pi / 2 - angle) * np.append(0.0, _CORNERS)
        corners = tip + rounding * np.tan(angles)
        heights_mw = curves.at(side, period, corners)[0]
        self._ends = _SIDES * (corners - self._centre)
        """How far from the centre each edge starts."""
        widths = np.diff(self._ends)
        slopes = np.dstack([np.diff(heights_mw) / widths, curves.arms(*self.where)])
        # At a centre where the curve is concave, both sides start on its tangent.
        slopes[:, :, 0] -= np.minimum(slopes[:, :, 0].mean(axis=1, keepdims=True), 0.0)
        self._slopes = np.maximum.accumulate(slopes, axis=2)
        self._at_centre_mw = heights_mw[:, 0, 0]
        self._widths = np.dstack([widths, np.full((len(widths), 2), np.inf)])
        self._bound(np.minimum(self._widths * self._scale_mw, UNLIMITED_MW).ravel())
        self.signs = np.repeat(_SIDES, len(_CORNERS) + 1)
        self.origin_mw = (self._centre * self._scale_mw).ravel()

    def entry(self) -> Floats:
        return np.ravel(self._parts() * self._scale_mw)

    def tangent(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return (self._slopes / self._scale_mw).reshape(self.port.shape), self._at_centre_mw

    def surplus_mw(self) -> Floats:
        """How far each polygon lies above its curve, at the answers of the last check."""
        true_mw = self._curves.at(*self.where, self._curves.answers[self.where])[0]
        return np.asarray(self._at_centre_mw + (self._slopes * self._parts()).sum((1, 2)) - true_mw)

    def edges_out(self) -> Floats:
        """How many edges from its centre each answer lies."""
        return np.asarray((self._parts() / self._widths).sum(axis=(1, 2)))

    def _parts(self) -> Floats:
        beyond = _SIDES * (self._curves.answers[self.where][:, None, None] - self._centre)
        return np.asarray(np.clip(beyond - self._ends, 0.0, self._widths))
