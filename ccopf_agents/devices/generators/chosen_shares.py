"""Units whose shares of the wind error are variables beside their outputs."""

import numpy as np
from scipy import sparse

from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.model.federation import Federation
from ccopf_agents.solvers.band import Band
from ccopf_agents.solvers.ramped_units import RampedUnits
from ccopf_agents.solvers.schur import schur_within_periods
from ccopf_agents.solvers.variables import PowerRows, Variables


class ChosenShares(Variables):
    """Elements are the generators' outputs g, then their shares a = α·`reserve_scale_mw`.

    Each share brings three rows: a ≥ 0, lower ≤ g − α·down and g + α·up ≤ upper. A Newton system
    is solved for g first, since a share is tied to nothing but its unit's output in its period.
    """

    def __init__(
        self,
        outputs: RampedUnits,
        proportional: Floats,
        limits_mw: Floats,
        costs: tuple[Floats, Floats],
        federation: Federation,
    ) -> None:
        """All arrays are generator × period. `costs` are the factors of α and of α²."""
        self._outputs, self.crossing_periods = outputs, outputs.crossing_periods
        units, periods = proportional.shape
        self._where = unit, period = np.nonzero(proportional)
        count, scale_mw = len(unit), federation.reserve_scale_mw[period]
        self._proportional_mw = proportional[self._where] * scale_mw
        up_mw, down_mw = federation.reserves_mw
        self._up, self._down = up_mw[period] / scale_mw, down_mw[period] / scale_mw
        self.linear = np.append(outputs.linear, costs[0][self._where] / scale_mw)
        self.curvature = np.append(outputs.curvature, 2 * costs[1][self._where] / scale_mw**2)

        self._answering, port = np.unique(unit, return_inverse=True)
        self.ports = np.append(outputs.ports, units + self._answering)
        self.fixed = np.vstack([outputs.fixed, np.zeros_like(outputs.fixed)])
        ones = np.ones(count), (port * periods + period, np.arange(count))
        shares = sparse.csr_array(ones, shape=(len(self._answering) * periods, count))
        self.output = sparse.block_diag([outputs.output, shares], format="csr")
        self.power_rows = PowerRows(
            np.append(outputs.power_rows.rows, len(outputs.lower) + np.arange(count)),
            np.append(outputs.power_rows.slots, (len(outputs.ports) + port) * periods + period),
        )

        slots = (outputs.ports[:, None] * periods + np.arange(periods)).ravel()
        each = sparse.eye_array(units * periods, format="csr")
        self._own_output = each[unit * periods + period][:, slots] @ outputs.output
        self._own_output_transposed = self._own_output.T.tocsr()
        self.rows = sparse.block_array(
            [
                [outputs.rows, None],
                [None, sparse.eye_array(count)],
                [self._own_output, sparse.diags_array(-self._down)],
                [self._own_output, sparse.diags_array(self._up)],
            ],
            format="csr",
        )
        lower_mw, upper_mw = (limits_mw - outputs.fixed)[:, unit, period]
        # Each row has one side that counts. The other is kept clear of it.
        clear_mw = upper_mw - lower_mw
        self.lower = np.concatenate([outputs.lower, np.zeros(count), lower_mw, lower_mw - clear_mw])
        most = np.minimum(scale_mw, clear_mw / np.maximum(self._up + self._down, 1e-9))
        self.upper = np.concatenate([outputs.upper, 1.1 * most, upper_mw + clear_mw, upper_mw])

    def least_saving(self, z: Floats) -> float:
        """What the units with no share would lose by taking their proportional one, at the least.

        `z` starts with the multipliers of the rows' lower sides.
        """
        first = len(self._outputs.lower)
        return float(z[first : first + len(self._proportional_mw)] @ self._proportional_mw)

    def factor(self, cost_weight: float, row_weights: Floats, shift: float) -> None:
        outputs, up, down = self._outputs, self._up, self._down
        of_outputs, of_shares = np.split(row_weights, [len(outputs.lower)])
        alone, below, above = of_shares.reshape(3, -1)
        alone = alone + cost_weight * self.curvature[len(outputs.linear) :] + shift
        self._inverse = 1 / (alone + below * down**2 + above * up**2)
        self._follows = (below * down - above * up) * self._inverse
        """How far a share moves per MW that its unit's output moves."""
        held = (alone * (below + above) + below * above * (up + down) ** 2) * self._inverse
        outputs.factor(cost_weight, of_outputs, shift, self._spread(held)[outputs.ports])

    def solve(self, rhs: Floats) -> Floats:
        on_outputs, on_shares = np.split(rhs, [len(self._outputs.linear)])
        passed_on = self._own_output_transposed @ (self._follows * on_shares)
        moved = self._outputs.solve(on_outputs + passed_on)
        return np.append(
            moved, self._inverse * on_shares + self._follows * (self._own_output @ moved)
        )

    def schur(self, by_port: Floats, period: Ints, groups: list[Ints]) -> Band:
        moving, answering = self._outputs.ports, self._answering
        by_output, by_share = by_port[:, : len(moving)].copy(), by_port[:, len(moving) :]
        both, of_output, of_share = np.intersect1d(moving, answering, return_indices=True)
        follows = self._spread(self._follows)[both].T[period]
        by_output[:, of_output] += follows * by_share[:, of_share]
        band = schur_within_periods(
            by_share, period, groups, self._spread(self._inverse)[answering].T
        )
        return band.add(self._outputs.schur(by_output, period, groups))

    def _spread(self, by_share: Floats) -> Floats:
        """Generator × period."""
        spread = np.zeros_like(self._outputs.fixed)
        spread[self._where] = by_share
        return spread
