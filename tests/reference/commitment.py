"""The commitment as one MILP, with the plain rows of a textbook and none of the tight ones."""

from math import ceil

import cvxpy as cp
import numpy as np

from tests.reference.grid import Grid, piecewise_lines, polynomial_terms
from tests.reference.problem import _Problem


def least_cost(study, states=None):
    """Of the best commitment, or of `states`; None if there is none.

    Without `states` the costs must be linear, and chosen shares need a grid without limits.
    """
    problem = _Commitment(Grid(study), states)
    whole = cp.Problem(cp.Minimize(problem.cost_per_h), problem.constraints)
    if states is None:
        whole.solve(cp.HIGHS, mip_rel_gap=1e-9, threads=1)
    else:
        whole.solve(cp.CLARABEL, tol_gap_rel=1e-10, tol_gap_abs=1e-10, tol_feas=1e-10)
    if whole.status.startswith("infeasible"):
        return None
    assert whole.status.startswith("optimal"), whole.status
    return study.federation.period_hours * whole.value


class _Commitment(_Problem):
    def __init__(self, grid, states):
        self.on = cp.Variable(grid.is_on.shape, boolean=states is None)
        self._states = states
        super().__init__(grid, None)

    def add_generators(self, _):
        grid, units, on = self.grid, self.grid.units, self.on
        self.output = output = self.variable(len(units.row))
        self.mw = self.mw + grid.at(units.bus) @ output
        self.constraints.append(on <= grid.is_on)
        if self._states is not None:
            self.constraints.append(on == self._states)
        quadratic, linear, constant = polynomial_terms(units.cost)
        linear = linear + grid.federation.co2_price * units.co2_t_per_mwh
        self.cost_per_h += cp.sum(linear @ output) + cp.sum(constant @ on)
        if quadratic.any():
            self.cost_per_h += cp.sum(quadratic @ cp.square(output))
        at_rest = constant.copy()
        for row, slopes, intercepts in piecewise_lines(units.cost):
            highest, at_rest[row] = self.variable(1), intercepts.max()
            lines = slopes @ output[row : row + 1] + intercepts @ on[row : row + 1]
            self.constraints.append(lines <= np.ones_like(slopes) @ highest)
            self.cost_per_h += cp.sum(highest)

        self.shares = shares = np.zeros(on.shape)
        if grid.shares_are_chosen:
            self.shares = shares = self.variable(len(units.row))
            self.constraints += [shares >= 0, shares <= on, shares <= grid.can_answer]
            self.constraints.append(cp.sum(shares, axis=0) == 1)
            self.cost_per_h += units.reserve_cost @ shares @ (grid.up_mw + grid.down_mw)
            if quadratic.any():
                self.cost_per_h += quadratic @ cp.square(shares) @ grid.error_variance
        self.constraints += [
            output - shares @ np.diag(grid.down_mw) >= cp.multiply(grid.lower_mw, on),
            output + shares @ np.diag(grid.up_mw) <= cp.multiply(grid.upper_mw, on),
        ]
        is_free = (units.p_min_mw == 0) & (np.abs(at_rest) < 1e-9)
        is_free &= units.start_cost + units.stop_cost == 0
        for row in range(len(units.row)):
            if units.must_run[row] or units.p_min_mw[row] < 0 or is_free[row]:
                self.constraints.append(on[row] == grid.is_on[row])
            self.add_switching(row)

    def add_switching(self, row):
        unit = {name: column[row] for name, column in vars(self.grid.units).items()}
        on, output, available = self.on[row], self.output[row], self.grid.is_on[row]
        hours, periods = self.grid.federation.period_hours, self.grid.periods
        big_mw, rules = 2 * (abs(unit["p_max_mw"]) + abs(unit["p_min_mw"])), self.constraints
        initial_h, initial_mw = unit["initial_h"], unit["initial_mw"]

        def stay_on(first, duration_h, cause):
            for t in range(first, min(first + ceil(duration_h / hours - 1e-9), periods)):
                if not available[t]:
                    break
                rules.append(on[t] >= cause)

        def stay_off(first, duration_h, cause):
            last = min(first + ceil(duration_h / hours - 1e-9), periods)
            rules.extend(on[t] <= 1 - cause for t in range(first, last))

        if initial_h > 0:
            stay_on(0, unit["min_up_h"] - initial_h, 1)
        elif initial_h < 0:
            stay_off(0, unit["min_down_h"] + initial_h, 1)
        for t in range(periods):
            if t:
                was_on, was_mw = on[t - 1], output[t - 1]
            elif np.isnan(initial_h) and np.isnan(initial_mw):
                continue
            else:
                is_idle = initial_mw == 0 and unit["p_min_mw"] > 0
                was_on, was_mw = float(not (initial_h < 0 or is_idle)), initial_mw
            if not available[t]:
                continue
            start, stop = on[t] - was_on, was_on - on[t]
            paid = unit["start_cost"] * cp.pos(start) + unit["stop_cost"] * cp.pos(stop)
            self.cost_per_h += paid / hours
            stay_on(t, unit["min_up_h"], start)
            stay_off(t, unit["min_down_h"], stop)
            if np.isfinite(unit["start_mw"]):
                rules.append(output[t] <= unit["start_mw"] + big_mw * (1 - start))
            if t or not np.isnan(was_mw):
                if np.isfinite(unit["stop_mw"]):
                    rules.append(was_mw <= unit["stop_mw"] + big_mw * (1 - stop))
                if np.isfinite(unit["ramp_mw"]):
                    most_mw = unit["ramp_mw"] + big_mw * (2 - on[t] - was_on)
                    rules.extend([output[t] - was_mw <= most_mw, was_mw - output[t] <= most_mw])
