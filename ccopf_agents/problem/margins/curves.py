"""A limit's true margin, as a curve of the units' answer.

A limit depends on the shares through one number, its answer u: the sum of each unit's share times
that unit's effect on it. One coupling row hands u to the limit's owner, as variables of its own.
The limit's row then holds the margin m(u), which is shaped like a V with a rounded tip.
"""

import numpy as np

from ccopf_agents.model.arrays import Bools, Floats, Ints
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.margins import Margins
from ccopf_agents.problem.limits.selection import NEARLY_BROKEN

_FAR = 1e9
_UPWARD = np.array(1.0)


class MarginCurves:
    """The true margins of a party's limit sides, for any answer."""

    def __init__(self, margins: Margins, federation: Federation, answers: Floats) -> None:
        self.margins, self.scale_mw = margins, federation.reserve_scale_mw
        self.answers = answers
        """Limit side × period, at the last check."""

    def with_margins(self, excess: Floats, width: Floats, in_force: Bools) -> Floats:
        """Adds the true margins to each side's excess, or a bound on them far from the limit."""
        side, period = np.meshgrid(*map(np.arange, excess.shape), indexing="ij", copy=False)
        margins = self.margins.at_most(_UPWARD, side, period, self.answers)
        near = in_force | (excess + margins > -NEARLY_BROKEN * width[:, None])
        margins[near] = self.margins.toward(_UPWARD, side[near], period[near], self.answers[near])
        return excess + margins

    def at(self, side: Ints, period: Ints, answer: Floats) -> tuple[Floats, Floats, Floats]:
        """The margin, its slope and its curvature."""
        return self.margins.with_derivatives(_UPWARD, side, period, answer)

    def tip(self, side: Ints, period: Ints) -> tuple[Floats, Floats, Floats]:
        """The answer at the tip, the move in MW that it leaves, and the size of the total error."""
        return self.margins.tip(side, period)

    def arms(self, side: Ints, period: Ints) -> Floats:
        """Row × 2: how fast the margin rises far above the tip, and far below it."""
        far = np.array([_FAR, -_FAR])
        return self.margins.toward(_UPWARD, side[:, None], period[:, None], far) / _FAR
