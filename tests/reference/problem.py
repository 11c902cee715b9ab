"""The whole problem in CVXPY, section by section."""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.special import ndtri

from ccopf_agents.devices.storage.device import CYCLIC
from tests.reference.grid import BASE_MVA, Grid, piecewise_lines, polynomial_terms

_LARGE_GRID_BUSES = 1000
_BINDING_PRICE = 1e-4
"""$/h per MW or p.u."""
_TOLERANCES = (1e-10, 1e-8)
_CLARABEL_VARIANTS = (
    {},
    {"static_regularization_constant": 1e-6},
    {"equilibrate_enable": False},
    {"max_step_fraction": 0.8},
)


@dataclass(frozen=True, eq=False)
class Optimum:
    """Rows are the regions' own elements, region after region. Columns are periods."""

    objective: float
    owed: float
    """The part of `objective` that is charged for what the solver left broken."""
    dispatch_mw: np.ndarray
    shares: np.ndarray
    price: np.ndarray
    """$/MWh at each bus."""
    devices: dict
    """Kind → result column → values. A DC line counts in the region of its from-bus."""
    limit_band: tuple
    """The low and high quantile of each limited flow (MW), and then voltage (p.u.)."""
    binding_limits: int
    """How many branches and buses have a limit with a shadow price in some period."""
    shed_mwh: float
    curtailed_mwh: float


def solve(study):
    """The `Optimum`, or None if the study is infeasible.

    Ramps tie the periods together, which makes a large grid too slow to factor. There, each ramp
    is left out until a schedule breaks it.
    """
    grid = Grid(study)
    enforced = np.full(grid.ramp_mw.shape, len(grid.buses.row) < _LARGE_GRID_BUSES)
    while optimum := _Problem(grid, np.where(enforced, grid.ramp_mw, np.inf)).solve():
        broken = ~enforced & (np.abs(np.diff(optimum.dispatch_mw)) > grid.ramp_mw)
        if not broken.any():
            break
        enforced |= broken
    return optimum


def _attempts(is_conic):
    """Solvers and their settings, the strictest first. Each stalls on a few random grids."""
    for tolerance in _TOLERANCES:
        if not is_conic:
            relative = dict.fromkeys(["eps_rel", "eps_duality_gap_rel"], tolerance / 100)
            yield {"solver": cp.PIQP, "eps_abs": 10 * tolerance, **relative}
        clarabel = {"solver": cp.CLARABEL, "direct_solve_method": "qdldl", "tol_infeas_rel": 1e-12}
        for name in "tol_gap_abs", "tol_gap_rel", "tol_feas":
            # It aims far below what counts, and calls a result between the two inaccurate.
            clarabel |= {name: tolerance / 100, f"reduced_{name}": tolerance}
        yield from (clarabel | variant for variant in _CLARABEL_VARIANTS)


def _price_of_violations(problem):
    """Under a very dear limit, a violation within the solver's tolerance still lowers the cost."""
    bought = 0.0
    for constraint in (c for c in problem.constraints if c.size):
        if isinstance(constraint, cp.SOC):
            bound, vectors = (part.value for part in constraint.args)
            price = constraint.dual_value[0]
            excess = np.maximum(np.linalg.norm(vectors, axis=1) - bound, 0.0)
        else:
            price, excess = constraint.dual_value, np.abs(constraint.residual)
        bought += np.abs(np.ravel(price)) @ np.ravel(excess)
    return bought


def _status(problem, settings):
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(warm_start=False, canon_backend="SCIPY", **settings)
    except cp.SolverError:
        return cp.SOLVER_ERROR
    return problem.status.removesuffix("_inaccurate")


class _Problem:
    def __init__(self, grid, ramp_mw):
        self.grid, self.constraints, self.cost_per_h, self.devices = grid, [], 0.0, {}
        self.mw, self.mvar = grid.load_and_wind()
        self.add_generators(ramp_mw)
        for key, table in sorted(grid.devices.items()):
            self.devices[key] = getattr(self, f"add_{key}")(table)
        self.add_network()
        self.add_state_limits()

    def variable(self, rows):
        return cp.Variable((rows, self.grid.periods))

    def keep(self, low, values, high):
        """Infinite sides are left out, and sides that meet become an equality."""
        low, high = (np.broadcast_to(side, values.shape).ravel("F") for side in (low, high))
        values, meet = cp.vec(values, "F"), low == high
        if meet.any():
            self.constraints.append(values[meet] == low[meet])
        for sign, side in (-1, low), (1, high):
            if (rows := np.isfinite(side) & ~meet).any():
                self.constraints.append(sign * values[rows] <= sign * side[rows])

    def add_generators(self, ramp_mw):
        grid, units = self.grid, self.grid.units
        self.output = output = self.variable(len(units.row))
        self.mw = self.mw + grid.at(units.bus) @ output
        if grid.periods > 1:
            self.keep(-ramp_mw, output[:, 1:] - output[:, :-1], ramp_mw)

        quadratic, linear, constant = polynomial_terms(units.cost)
        self.cost_per_h += cp.sum(linear @ output) + (constant @ grid.is_on).sum()
        if quadratic.any():
            self.cost_per_h += cp.sum(quadratic @ cp.square(output))
        for row, slopes, intercepts in piecewise_lines(units.cost):
            if len(on := np.flatnonzero(grid.is_on[row])):
                highest = cp.Variable((1, len(on)))
                lines = slopes @ output[row : row + 1, on] + intercepts
                self.constraints.append(lines <= np.ones_like(slopes) @ highest)
                self.cost_per_h += cp.sum(highest)

        if not grid.shares_are_chosen:
            self.shares = shares = grid.proportional_shares()
            low_mw, high_mw = (
                grid.lower_mw + shares * grid.down_mw,
                grid.upper_mw - shares * grid.up_mw,
            )
            self.keep(low_mw, output, high_mw)
            return
        # In percent, which is nearer in size to the other variables.
        self.shares = shares = self.variable(len(units.row)) / 100
        self.keep(0.0, shares, np.where(grid.can_answer, np.inf, 0.0))
        self.constraints.append(cp.sum(shares, axis=0) == 1)
        moves = grid.can_answer
        self.keep(
            np.where(moves, -np.inf, grid.lower_mw), output, np.where(moves, np.inf, grid.upper_mw)
        )
        lowest, highest = (
            output - shares @ np.diag(grid.down_mw),
            output + shares @ np.diag(grid.up_mw),
        )
        self.keep(np.where(moves, grid.lower_mw, -np.inf), lowest, np.inf)
        self.keep(-np.inf, highest, np.where(moves, grid.upper_mw, np.inf))
        self.cost_per_h += units.reserve_cost @ shares @ (grid.up_mw + grid.down_mw)
        if quadratic.any():
            self.cost_per_h += quadratic @ cp.square(shares) @ grid.error_variance

    def add_curtailment(self, farms):
        forecast_mw, mvar_per_mw = self.grid.curtailable()
        curtailed = self.variable(len(farms.row))
        self.keep(0.0, curtailed, forecast_mw)
        self.mw = self.mw - self.grid.at(farms.bus) @ curtailed
        self.mvar = self.mvar - self.grid.at(farms.bus) @ cp.multiply(mvar_per_mw, curtailed)
        self.cost_per_h += cp.sum(farms.cost @ curtailed)
        return {"curtailed_mw": curtailed}

    def add_shedding(self, loads):
        pd_mw, mvar_per_mw = self.grid.sheddable()
        shed = self.variable(len(loads.row))
        self.keep(0.0, shed, pd_mw)
        self.mw = self.mw + self.grid.at(loads.bus) @ shed
        self.mvar = self.mvar + self.grid.at(loads.bus) @ cp.multiply(mvar_per_mw, shed)
        self.cost_per_h += cp.sum(loads.cost @ shed)
        return {"shed_mw": shed}

    def add_storage(self, stores):
        charge, discharge, energy = (self.variable(len(stores.row)) for _ in range(3))
        initial_mwh = self.grid.initial_mwh()
        self.keep(0.0, charge, stores.power_mw[:, None])
        self.keep(0.0, discharge, stores.power_mw[:, None])
        final_mwh, is_cyclic = self.grid.final_mwh(), stores.final_mwh[:, None] == CYCLIC
        is_given = np.isfinite(final_mwh) & (np.arange(self.grid.periods) == self.grid.periods - 1)
        most_mwh = np.where(is_given, final_mwh, stores.energy_mwh[:, None])
        self.keep(np.where(is_given, final_mwh, 0.0), energy, most_mwh)
        initial_mwh = cp.multiply(is_cyclic, energy[:, -1:]) + ~is_cyclic * initial_mwh
        stored = np.diag(stores.charge_efficiency) @ charge
        taken = np.diag(1 / stores.discharge_efficiency) @ discharge
        before = cp.hstack([initial_mwh, energy])[:, :-1]
        hours = self.grid.federation.period_hours
        self.constraints.append(energy == before + hours * (stored - taken))
        self.mw = self.mw + self.grid.at(stores.bus) @ (discharge - charge)
        self.cost_per_h += cp.sum(stores.cost @ discharge)
        return {"charge_mw": charge, "discharge_mw": discharge, "energy_mwh": energy}

    def add_dc_lines(self, lines):
        """Each is two one-way lines, as it would be in PyPSA."""
        out, back = self.variable(len(lines.row)), self.variable(len(lines.row))
        least, most = lines.min_mw[:, None], lines.max_mw[:, None]
        self.keep(least.clip(min=0), out, most.clip(min=0))
        self.keep((-most).clip(min=0), back, (-least).clip(min=0))
        at, arrives = self.grid.at, np.diag(1 - lines.loss_fraction)
        self.mw = self.mw + at(lines.from_bus) @ (arrives @ back - out)
        self.mw = self.mw + at(lines.to_bus) @ (arrives @ out - back - lines.loss_mw[:, None])
        return {"flow_mw": out - back, "lost_mw": np.diag(lines.loss_fraction) @ (out + back)}

    def add_network(self):
        grid, buses = self.grid, self.grid.buses
        self.states = states = self.variable(grid.p_matrix.shape[1])
        self.constraints.append(states[np.flatnonzero(buses.is_reference)] == 0)
        leaving_mw = grid.p_matrix @ states + grid.p_offset[:, None]
        if grid.federation.balancing == "slack":
            surplus = self.variable(1)
            self.keep(-grid.low_error_mw, surplus, np.inf)
            leaving_mw = leaving_mw + (1.0 * buses.is_reference[:, None]) @ surplus
        self.balance = leaving_mw - self.mw == 0
        self.constraints.append(self.balance)
        if grid.has_voltages:
            balanced = np.where(grid.is_free, 0.0, np.inf)[:, None]
            excess_mvar = grid.q_matrix @ states + grid.q_offset[:, None] - self.mvar
            self.keep(-balanced, excess_mvar, balanced)
            held = BASE_MVA * buses.held_voltage_pu[:, None]
            self.keep(held, grid.voltage_matrix @ states, held)

    def add_state_limits(self):
        grid, self.sides = self.grid, []
        if not len(grid.limit_low):
            return
        values = grid.limit_matrix @ self.states + grid.limit_offset
        down, up = (
            self.gaussian_bands() if grid.shares_are_chosen else grid.error_bands(self.shares)
        )
        for excess, limit in (-(values + down), -grid.limit_low), (values + up, grid.limit_high):
            if len(rows := np.flatnonzero(np.isfinite(limit))):
                self.sides.append((rows, excess[rows] <= limit[rows]))
        self.constraints += [side for _, side in self.sides]

    def gaussian_bands(self):
        """A Gaussian's quantile is its mean plus a multiple of a norm: a second-order cone."""
        grid, capacity_mw = self.grid, self.grid.wind.capacity_mw
        answers, deviations = (self.variable(len(grid.limit_low)) for _ in range(2))
        self.constraints.append(answers == grid.effect_of_units @ self.shares)
        means = []
        for period, mixture in enumerate(grid.mixtures):
            assert len(mixture.weights) == 1, "Optimised shares are convex for one Gaussian only."
            eigenvalues, vectors = np.linalg.eigh(mixture.covariances[0])
            root = vectors * np.sqrt(np.maximum(eigenvalues, 0))
            directions = grid.effect_of_farms * capacity_mw - cp.outer(
                answers[:, period], capacity_mw
            )
            means.append(directions @ mixture.means[0])
            self.constraints.append(cp.SOC(deviations[:, period], directions @ root, axis=1))
        mean, spread = cp.vstack(means).T, ndtri(1 - grid.federation.risk_state) * deviations
        return mean - spread, mean + spread

    def solve(self):
        grid = self.grid
        if grid.units_answer and not grid.can_answer.any(axis=0).all():
            return None
        problem = cp.Problem(cp.Minimize(self.cost_per_h), self.constraints)
        without_cost = cp.Problem(cp.Minimize(0), self.constraints)
        for settings in _attempts(is_conic=grid.shares_are_chosen):
            if _status(problem, settings) == cp.OPTIMAL:
                owed = _price_of_violations(problem)
                return self.optimum(float(problem.value), float(owed))
            # Large costs can mislead a solver into "infeasible", so that is judged without them.
            if (
                settings["solver"] == cp.CLARABEL
                and _status(without_cost, settings) == cp.INFEASIBLE
            ):
                return None
        raise RuntimeError("No solver found an optimum, or proof that there is none.")

    def optimum(self, cost_per_h, owed_per_h):
        grid, hours = self.grid, self.grid.federation.period_hours
        devices = {
            key: {name: column.value for name, column in columns.items()}
            for key, columns in self.devices.items()
        }
        if lines := devices.get("dc_lines"):
            way = np.where(lines["flow_mw"] < -1e-6, -1, 1)
            fixed_mw = grid.devices["dc_lines"].loss_mw[:, None]
            lines["delivered_mw"] = lines["flow_mw"] - way * lines.pop("lost_mw") - fixed_mw
        shares = self.shares.value if grid.shares_are_chosen else self.shares
        is_flow = np.arange(len(grid.limit_low)) < grid.flow_limit_count
        scale = np.where(is_flow, 1.0, BASE_MVA)[:, None]
        binds = np.zeros(len(scale), dtype=bool)
        for rows, side in self.sides:
            binds[rows] |= (side.dual_value * scale[rows] > _BINDING_PRICE).any(axis=1)
        values = grid.limit_matrix @ self.states.value + grid.limit_offset

        def total_mwh(key, name):
            return hours * float(devices[key][name].sum()) if key in devices else 0.0

        return Optimum(
            objective=hours * (cost_per_h + owed_per_h),
            owed=hours * owed_per_h,
            dispatch_mw=self.output.value,
            shares=shares,
            price=self.balance.dual_value,
            devices=devices,
            limit_band=tuple((values + grid.error_bands(shares)) / scale),
            binding_limits=int(binds.sum()),
            shed_mwh=total_mwh("shedding", "shed_mw"),
            curtailed_mwh=total_mwh("curtailment", "curtailed_mw"),
        )
