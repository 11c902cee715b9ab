"""One party's turn: a MILP over its own units, in which the others appear as prices.

The party trades at the joint prices. It pays more the further it moves its part of a coupling row,
since the others would have to make up for that.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ccopf_agents.devices.generators.relaxed import RelaxedUnits
from ccopf_agents.model.arrays import Bools, Floats
from ccopf_agents.problem.program import Program
from ccopf_agents.solvers.milp import Effort, Milp, solve_milp

_SURCHARGES = np.array([0.05, 0.2, 1.0])
"""As parts of a row's price: for a first step, for twice as much again, and for all beyond."""
_STEPS = np.array([1.0, 2.0, np.inf])
_TANGENTS = 8
_BROKEN_MW = 1e-6


class Market(NamedTuple):
    """The last joint solve. The first three have an entry for each coupling row."""

    price: Floats
    excess: Floats
    """Its value over all parties, less its bound."""
    own_part: Floats
    typical_price: float
    commitment: Bools | None
    """The own, if it was held."""


class Choice(NamedTuple):
    commitment: Bools | None
    """None if none was found."""
    bound: float
    """On the MILP's cost per hour."""


def choose(
    program: Program,
    units: RelaxedUnits,
    market: Market,
    effort: Effort,
    step_mw: float,
    stiffness: float,
) -> Choice:
    """`stiffness` multiplies the surcharges. If it is infinite, the rows are kept as they are."""
    states, size = units.states, np.ones(len(program.linear))
    size[states.variable] = states.size_mw
    milp = _own_problem(program, size, units.constant)
    milp.is_integer[states.variable] = True
    milp.x_lower[states.variable], milp.x_upper[states.variable] = 0.0, 1.0
    coupling = program.coupling_matrix() @ sparse.diags_array(size)
    start = None if market.commitment is None else market.commitment[states.unit, states.period]
    milp = _with_trade(milp, coupling, program, market, step_mw, stiffness)
    found = solve_milp(milp, effort, start)
    if found.x is None:
        return Choice(None, found.bound)
    return Choice(units.commitment(found.x[states.variable] > 0.5), found.bound)


def _own_problem(program: Program, size: Floats, constant: float) -> Milp:
    """In the variables over `size`. One more for each curved cost stays above its tangents."""
    rows, count = sparse.csr_array(program.variables.rows), len(size)
    single = np.flatnonzero(np.diff(rows.indptr) == 1)
    single = single[rows.data[rows.indptr[single]] == 1]
    x_lower, x_upper = np.full(count, -np.inf), np.full(count, np.inf)
    np.maximum.at(x_lower, rows.indices[rows.indptr[single]], program.lower[single])
    np.minimum.at(x_upper, rows.indices[rows.indptr[single]], program.upper[single])

    curved = np.flatnonzero(program.variables.curvature)
    touches = np.linspace(x_lower[curved], x_upper[curved], _TANGENTS).ravel()
    slopes = np.tile(program.variables.curvature[curved], _TANGENTS) * touches
    chosen = sparse.eye_array(count, format="csr")[np.tile(curved, _TANGENTS)]
    above = sparse.vstack([sparse.eye_array(len(curved))] * _TANGENTS)
    return Milp(
        cost=np.append(program.linear * size, np.ones(len(curved))),
        constant=constant,
        rows=sparse.block_array(
            [
                [rows @ sparse.diags_array(size), None],
                [-sparse.diags_array(slopes) @ chosen, above],
            ],
            format="csr",
        ),
        lower=np.append(program.lower, -slopes * touches / 2),
        upper=np.append(program.upper, np.full(len(touches), np.inf)),
        x_lower=np.append(x_lower, np.zeros(len(curved))),
        x_upper=np.append(x_upper, np.full(len(curved), np.inf)),
        is_integer=np.zeros(count + len(curved), dtype=bool),
    )


def _with_trade(
    own: Milp,
    coupling: sparse.csr_array,
    program: Program,
    market: Market,
    step_mw: float,
    stiffness: float,
) -> Milp:
    """Each row's excess is what the others must take up, in steps up and down."""
    scale = stiffness * np.maximum(np.abs(market.price), market.typical_price)
    surcharge = _SURCHARGES[:, None] * scale
    up, down = market.price + surcharge, surcharge - market.price
    # Mending a broken row is worth its price, but going further is worth nothing.
    down[:, market.excess > _BROKEN_MW] = market.typical_price
    up[:, program.is_equality & (market.excess < -_BROKEN_MW)] = market.typical_price
    down = np.where(program.is_equality, down, np.minimum(down, 0.0))
    cost = np.array([up, down])
    most = np.where(np.isinf(cost), 0.0, step_mw * _STEPS[:, None]).ravel()
    each = sparse.eye_array(len(scale))
    steps = sparse.hstack([-each] * len(_STEPS) + [each] * len(_STEPS))
    coupling.resize(len(scale), len(own.cost))
    bound = np.round(program.bound + market.own_part - market.excess, 6)
    return Milp(
        cost=np.append(own.cost, np.round(np.nan_to_num(cost, posinf=0.0), 6)),
        constant=own.constant,
        rows=sparse.block_array([[own.rows, None], [coupling, steps]], format="csr"),
        lower=np.append(own.lower, bound),
        upper=np.append(own.upper, bound),
        x_lower=np.append(own.x_lower, np.zeros(len(most))),
        x_upper=np.append(own.x_upper, most),
        is_integer=np.append(own.is_integer, np.zeros(len(most), dtype=bool)),
    )
