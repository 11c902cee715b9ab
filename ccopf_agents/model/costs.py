"""Convex cost curves, in $/h against MW."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ccopf_agents.model.arrays import Floats


class Segment(NamedTuple):
    """A stretch of a unit's output, of which x MW cost ½·curvature·x² + slope·x.

    Convexity makes a unit's segments fill in order.
    """

    lower_mw: float
    upper_mw: float
    slope: float
    curvature: float


@dataclass(frozen=True)
class QuadraticCost:
    """quadratic·p² + linear·p + constant, with quadratic ≥ 0."""

    quadratic: float
    linear: float
    constant: float

    def at(self, p_mw: Floats) -> Floats:
        return (self.quadratic * p_mw + self.linear) * p_mw + self.constant

    def segments(self, lower_mw: float, upper_mw: float) -> list[Segment]:
        return [Segment(lower_mw, upper_mw, self.linear, 2 * self.quadratic)]

    def dearer_by(self, price: float) -> Self:
        return replace(self, linear=self.linear + price)


@dataclass(frozen=True)
class PiecewiseCost:
    """Straight lines through two or more points of rising `p_mw`; the first and last are extended.

    As in MATPOWER the cost is the highest of the lines, so a curve that rounding has made
    slightly non-convex still has one meaning.
    """

    p_mw: tuple[float, ...]
    cost_per_h: tuple[float, ...]

    def at(self, p_mw: Floats) -> Floats:
        heights = [slope * p_mw + intercept for slope, intercept in self.lines()]
        return np.asarray(np.max(heights, axis=0))

    def segments(self, lower_mw: float, upper_mw: float) -> list[Segment]:
        lines = self.lines()
        corners = [-np.inf, *(_crossing(a, b) for a, b in pairwise(lines)), np.inf]
        segments: list[Segment] = []
        for (slope, _), (left, right) in zip(lines, pairwise(corners), strict=True):
            start, end = max(left, lower_mw), min(right, upper_mw)
            if end > start:
                segments.append(Segment(start, end, slope, 0.0))
        return segments

    def dearer_by(self, price: float) -> Self:
        points = zip(self.p_mw, self.cost_per_h, strict=True)
        return replace(self, cost_per_h=tuple(cost + price * p_mw for p_mw, cost in points))

    def lines(self) -> list[tuple[float, float]]:
        """Slope and intercept of the lines that are highest somewhere, from left to right."""
        lines = []
        for (p0, c0), (p1, c1) in pairwise(zip(self.p_mw, self.cost_per_h, strict=True)):
            slope = (c1 - c0) / (p1 - p0)
            lines.append((slope, c0 - slope * p0))
        top: list[tuple[float, float]] = []
        for line in sorted(lines):
            if top and top[-1][0] == line[0]:
                top.pop()
            while len(top) > 1 and _crossing(top[-1], line) <= _crossing(top[-2], top[-1]):
                top.pop()
            top.append(line)
        return top


def _crossing(flatter: tuple[float, float], steeper: tuple[float, float]) -> float:
    return (flatter[1] - steeper[1]) / (steeper[0] - flatter[0])


Cost = QuadraticCost | PiecewiseCost


def is_strictly_convex(cost: Cost) -> bool:
    return isinstance(cost, QuadraticCost) and cost.quadratic > 0
