"""The variables of offers: cost segments, with ramps that tie each period to the next."""

import numpy as np
from scipy import sparse

from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.offers import NO_ROOM_MW, Offers
from ccopf_agents.model.variables import Parts, Response, Variables
from ccopf_agents.solvers.chain import Chain


class RampedUnits(Variables):
    """Variables run segment by segment. Rows are their bounds, then the ramps: E in the paper."""

    def __init__(self, offers: Offers) -> None:
        self.fixed, self.ports = offers.fixed_mw, offers.movable
        self._shape = len(offers.movable), offers.fixed_mw.shape[1]
        segment, period = np.nonzero(offers.has_room)
        self.linear, self.curvature = offers.slope[segment], offers.curvature[segment]
        count, slots = len(segment), self._shape[0] * self._shape[1]
        self._slot = offers.unit_of_segment[segment] * self._shape[1] + period
        """Which unit and period each variable adds to."""
        self.parts = Parts(np.arange(count), self._slot)
        self._is_plain = np.array_equal(self._slot, np.arange(slots))
        self._is_empty = np.bincount(self._slot, minlength=slots) == 0
        ones = np.ones(count), (self._slot, np.arange(count))
        self.output = sparse.csr_array(ones, shape=(slots, count))

        self._ramped = unit, boundary = np.nonzero(np.isfinite(offers.ramp_mw))
        before = unit * self._shape[1] + boundary
        ramp_rows = self.output[before + 1] - self.output[before]
        ramp_mw = offers.ramp_mw[self._ramped]
        fixed_change_mw = np.diff(self.fixed[self.ports])[self._ramped]
        room_mw = self._added((offers.upper_mw - offers.lower_mw)[segment, period])[before]
        self.crossing_periods = (room_mw / np.maximum(ramp_mw, NO_ROOM_MW)).max(initial=0.0)
        self.rows = sparse.vstack([sparse.eye_array(count), ramp_rows], format="csr")
        self.lower = np.append(offers.lower_mw[segment, period], -ramp_mw - fixed_change_mw)
        self.upper = np.append(offers.upper_mw[segment, period], ramp_mw - fixed_change_mw)

    def factor(
        self, cost_weight: float, row_weights: Floats, shift: float, held: Floats | float = 0.0
    ) -> None:
        """`held` is further curvature on each unit's whole output, as unit × period."""
        bounds, ramps = row_weights[: len(self.linear)], row_weights[len(self.linear) :]
        self._give = 1 / (cost_weight * self.curvature + bounds + shift)
        stiffness = 1 / (self._added(self._give) + self._is_empty)
        self._part = self._give * stiffness[self._slot]
        links = np.zeros((self._shape[1] - 1, self._shape[0]))
        links[self._ramped[::-1]] = ramps
        self._chain = Chain((stiffness.reshape(self._shape) + held).T.copy(), links)

    def solve(self, rhs: Floats) -> Floats:
        if self._is_plain:
            return self._chain.solve(rhs)
        mean_rhs = self._added(self._part * rhs)
        between_segments = self._give * (rhs - mean_rhs[self._slot])
        left = self._chain.solve(mean_rhs) - self._added(between_segments)
        return np.asarray(between_segments + self._part * left[self._slot])

    def response(self) -> Response:
        diagonal = self._chain.diagonal * ~self._is_empty.reshape(self._shape).T
        return Response(diagonal, np.ones_like(diagonal), self._chain.carry, diagonal)

    def _added(self, by_variable: Floats) -> Floats:
        return by_variable if self._is_plain else np.asarray(self.output @ by_variable)
