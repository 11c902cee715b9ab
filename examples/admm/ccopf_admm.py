"""Consensus ADMM on boundary angles, for the DC model without wind.

Each ISO dispatches its own region, with its own copy of the angles at the far ends of its tie
lines. Two ISOs with ties between them must agree on the angles at both ends of those ties. They
swap their copies, and each is charged for leaving the mean, until the copies meet.
"""

from itertools import count

import numpy as np
import osqp
from numpy.typing import NDArray
from scipy import sparse

import ccopf_agents as ccopf

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

CHECK_EVERY = 20
"""Exchanges between two tests of convergence, each of which takes a sum over all ISOs."""


def run(
    region: ccopf.Region, federation: ccopf.Federation, channel: ccopf.Channel
) -> ccopf.Solution:
    options = federation.options
    penalty, relaxation = options["penalty"], options["relaxation"]
    if penalty <= 0 or not 0 < relaxation < 2:
        raise ccopf.InputError("`penalty` must be above 0, and `relaxation` between 0 and 2.")
    network = Network(region)
    for partner in network.partners.keys() - set(channel.neighbours):
        raise ccopf.InputError(
            f"{region.name} has a tie line to {partner}, but no link. Write `topology: ties`."
        )
    own = OwnProblem(region, federation, network, penalty)

    # Both are shared angle × period. `charge` is the multiplier over the penalty.
    agreed, charge = np.zeros((2, network.shared.shape[0], federation.periods))
    for exchange in count(1):
        # 1. Dispatch the own region, drawn towards the agreed angles.
        ours = own.solve(agreed - charge)

        # 2. Swap copies with each partner.
        theirs = np.empty_like(ours)
        for partner, rows in network.partners.items():
            channel.send(partner, {"angles": ours[rows]})
        for partner, rows in network.partners.items():
            theirs[rows] = channel.receive(partner, {"angles": ours[rows].shape})["angles"]

        # 3. Move the agreed angles to the mean, and raise the charge on what is left.
        apart, step = (ours - theirs) / 2, (ours + theirs) / 2 - agreed
        agreed += relaxation * step
        charge += relaxation * apart

        # 4. Stop once the copies agree and stay put, and each ISO has solved its own problem.
        if exchange % CHECK_EVERY == 0:
            norms = np.array([np.linalg.norm(apart), np.linalg.norm(step), own.residual()])
            residual = channel.total({"residuals": norms})["residuals"].max()
            if residual <= options["tolerance"] or exchange >= options["most_exchanges"]:
                break
    if residual > options["tolerance"] and not options["accept_unconverged"]:
        raise ccopf.FederationError(
            f"its residual is still {residual:.3g} after {exchange} exchanges. Try another "
            "`penalty`, and see with `ccopf central` whether the study is feasible."
        )
    return own.solution({"exchanges": exchange})


class Network:
    """A region's DC equations, over the angles of its own buses and then the far ends."""

    def __init__(self, region: ccopf.Region) -> None:
        lines = region.branches
        self.numbers = [*region.buses.number.tolist(), *region.far_buses]
        susceptance = region.base_mva / (lines.x_pu * lines.tap)
        self.ends = self.at(lines.from_bus) - self.at(lines.to_bus)
        # In degrees, angles are of about the size of the other variables.
        self.flow = sparse.diags_array(np.radians(susceptance)) @ self.ends
        self.flow_offset_mw = -np.radians(susceptance) * lines.shift_deg

        # Both partners list the ends of their ties in the order of the bus numbers. An angle
        # counts by the MW that it moves over those ties, so that one penalty suits all.
        self.partners: dict[str, slice] = {}
        buses: list[int] = []
        weights: list[float] = []
        for partner in sorted(set(region.far_buses.values())):
            far = [bus for bus, owner in region.far_buses.items() if owner == partner]
            is_tie = np.isin(lines.from_bus, far) | np.isin(lines.to_bus, far)
            ends = np.unique([lines.from_bus[is_tie], lines.to_bus[is_tie]])
            self.partners[partner] = slice(len(buses), len(buses) + len(ends))
            buses += ends.tolist()
            weights += list(self.at(ends) @ (is_tie @ abs(self.flow)))
        self.shared = sparse.diags_array(np.array(weights)) @ self.at(np.array(buses))

    def at(self, buses: Ints) -> sparse.csr_array:
        """A row for each of `buses`, with a 1 at its angle."""
        columns = [self.numbers.index(bus) for bus in buses.tolist()]
        return sparse.eye_array(len(self.numbers), format="csr")[columns]


class OwnProblem:
    """One region's day as a quadratic program, of which only the linear term ever changes.

    The variables are the outputs, the angles, and the cost of each unit with a piecewise linear
    curve, each as element × period. No angle is fixed, since only their differences matter.
    """

    def __init__(
        self, region: ccopf.Region, federation: ccopf.Federation, network: Network, penalty: float
    ) -> None:
        buses, units, periods = region.buses, region.generators, federation.periods
        self.network, self.penalty, self.periods = network, penalty, periods
        limit_mw, offset_mw = region.branches.limit_mw[:, None], network.flow_offset_mw[:, None]
        self.is_limited = np.isfinite(region.branches.limit_mw)
        is_piecewise = np.ptp(units.slopes, axis=1) > 0
        each_unit = sparse.eye_array(len(units.number), format="csr")

        def daily(matrix: sparse.csr_array) -> sparse.csr_array:
            return sparse.kron(matrix, sparse.eye_array(periods), format="csr")

        leaving = network.ends.T[: len(buses.number)]
        feeding = network.at(units.bus).T[: len(buses.number)]
        demand_mw = buses.load_mw + buses.shunt_mw[:, None] + leaving @ offset_mw
        # Under `slack` balancing the reference bus absorbs any surplus.
        absorbs = buses.is_reference[:, None] & (federation.balancing == "slack")
        change = sparse.csr_array(np.diff(np.eye(periods), axis=0))
        stays_on = units.is_on[:, 1:] & units.is_on[:, :-1]
        ramp_mw = np.where(stays_on, units.ramp_mw[:, None], np.inf)
        constraints = [
            (
                [daily(feeding), -daily(leaving @ network.flow), None],
                demand_mw,
                np.where(absorbs, np.inf, demand_mw),
            ),
            (
                [None, daily(network.flow[self.is_limited]), None],
                np.repeat((-limit_mw - offset_mw)[self.is_limited], periods),
                np.repeat((limit_mw - offset_mw)[self.is_limited], periods),
            ),
            ([daily(each_unit), None, None], units.lower_mw, units.upper_mw),
            ([sparse.kron(each_unit, change), None, None], -ramp_mw, ramp_mw),
        ]
        for slope, intercept in zip(units.slopes.T, units.intercepts.T, strict=True):
            by_output = (sparse.diags_array(slope) @ each_unit)[is_piecewise]
            least = np.repeat(intercept[is_piecewise], periods)
            blocks = [-daily(by_output), None, sparse.eye_array(len(least))]
            constraints.append((blocks, least, np.full(len(least), np.inf)))
        rows, lower, upper = zip(*constraints, strict=True)
        self.row_ends = np.cumsum([bounds.size for bounds in lower])

        self.shared = daily(network.shared)
        curvatures = [
            daily(sparse.diags_array(2 * units.quadratic)),
            penalty * self.shared.T @ self.shared,
            sparse.csr_array((len(least), len(least))),
        ]
        self.ends = np.cumsum([block.shape[0] for block in curvatures[:2]])
        slopes = np.repeat(units.slopes[:, 0] * ~is_piecewise, periods)
        self.linear = np.concatenate([slopes, np.zeros(self.shared.shape[1]), np.ones(len(least))])
        # Each solve takes only a few steps, but goes on from where the last one stopped.
        self.solver, steps = osqp.OSQP(), max(int(federation.options["inner_steps"]), 1)
        self.solver.setup(
            sparse.csc_matrix(sparse.block_diag(curvatures)),
            self.linear,
            sparse.csc_matrix(sparse.block_array(rows)),
            np.concatenate(lower, axis=None),
            np.concatenate(upper, axis=None),
            verbose=False,
            max_iter=steps,
            adaptive_rho_interval=min(steps, 50),
            eps_abs=1e-9,
            eps_rel=0,
        )

    def solve(self, target: Floats) -> Floats:
        """The shared angles that minimise the cost plus ½·penalty·|angles − target|²."""
        angles = slice(*self.ends)
        self.linear[angles] = -self.penalty * (target.ravel() @ self.shared)
        self.solver.update(q=self.linear)
        self.result = self.solver.solve(raise_error=False)
        if self.result.info.status_val == osqp.SolverStatus.OSQP_PRIMAL_INFEASIBLE:
            raise ccopf.FederationError("no imports or exports let this ISO keep its limits.")
        return np.reshape(self.shared @ self.result.x[angles], target.shape)

    def residual(self) -> float:
        return float(max(self.result.info.prim_res, self.result.info.dual_res))

    def solution(self, statistics: dict[str, int]) -> ccopf.Solution:
        dispatch_mw, angle_deg, _ = np.split(self.result.x, self.ends)
        by_balance, by_limit, _ = np.split(self.result.y, self.row_ends[:2])
        shadow_price = np.zeros((len(self.is_limited), self.periods))
        shadow_price[self.is_limited] = np.abs(by_limit).reshape(-1, self.periods)
        return ccopf.Solution(
            dispatch_mw=dispatch_mw.reshape(-1, self.periods),
            price=-by_balance.reshape(-1, self.periods),
            angle_deg=angle_deg.reshape(-1, self.periods),
            shadow_price=shadow_price,
            statistics=statistics,
        )


ADMM = ccopf.PlugIn(
    run=run,
    arrays={
        "angles": "The sender's copy of the angles at both ends of its ties with the receiver",
        "residuals": "How far copies differ, their means move, and own problems are from solved",
    },
    options={
        "penalty": 0.03,
        "relaxation": 1.6,
        "inner_steps": 10,
        "tolerance": 1e-6,
        "most_exchanges": 20_000,
        "accept_unconverged": 0,
    },
)
