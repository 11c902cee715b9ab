"""The variables of offers: cost segments, with ramps that tie each period to the next."""

import numpy as np
from scipy import sparse

from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.model.offers import NO_ROOM_MW, Offers
from ccopf_agents.solvers.band import Band
from ccopf_agents.solvers.chain import Chain
from ccopf_agents.solvers.schur import Response, schur_band, schur_within_periods
from ccopf_agents.solvers.variables import PowerRows, Variables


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
        self.power_rows = PowerRows(np.arange(count), self._slot)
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
        self._inverse = 1 / (cost_weight * self.curvature + bounds + shift)
        stiffness = 1 / (self._added(self._inverse) + self._is_empty)
        self._segment_share = self._inverse * stiffness[self._slot]
        links = np.zeros((self._shape[1] - 1, self._shape[0]))
        links[self._ramped[::-1]] = ramps
        self._chain = Chain((stiffness.reshape(self._shape) + held).T.copy(), links)

    def solve(self, rhs: Floats) -> Floats:
        if self._is_plain:
            return self._chain.solve(rhs)
        mean_rhs = self._added(self._segment_share * rhs)
        between_segments = self._inverse * (rhs - mean_rhs[self._slot])
        left = self._chain.solve(mean_rhs) - self._added(between_segments)
        return np.asarray(between_segments + self._segment_share * left[self._slot])

    def schur(self, by_port: Floats, period: Ints, groups: list[Ints]) -> Band:
        inverse = self._chain.diagonal * ~self._is_empty.reshape(self._shape).T
        if not len(self._ramped[0]):
            return schur_within_periods(by_port, period, groups, inverse)
        response = Response(inverse, np.ones_like(inverse), self._chain.carry, inverse)
        return schur_band(by_port, period, groups, response)

    def _added(self, by_variable: Floats) -> Floats:
        return by_variable if self._is_plain else np.asarray(self.output @ by_variable)
