"""One party's part of the problem as a value: named sets of variables, and named blocks of rows.

Building one sends nothing. `Dispatch.program` lists what goes into it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ccopf_agents.errors import Shortfall
from ccopf_agents.model.arrays import Bools, Floats, Ints
from ccopf_agents.problem.ports import Ports
from ccopf_agents.problem.row_keys import RowKey, RowKeys, in_order
from ccopf_agents.solvers.band import Band
from ccopf_agents.solvers.groups import groups_of
from ccopf_agents.solvers.stack import Stack
from ccopf_agents.solvers.subproblem import Keys
from ccopf_agents.solvers.variables import Variables

DEVICES = "devices"
"""The name of the devices' variables, which come first."""

Describe = Callable[[RowKey, float], Shortfall]
"""Says which constraint a row is, given by how much it lies above its bound."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Coupling rows: Σ over the parties of (terms · outputs − own_bound) ≤ or = public_bound."""

    keys: RowKeys
    terms: Mapping[str, Floats]
    """By the name of the variables: row × port, on the outputs in the row's period."""
    own_bound: Floats
    shortfall: Describe
    public_bound: Floats | float = 0.0
    is_equality: Bools | bool = False
    is_balance: bool = False
    """Whether they are broken only as a last resort."""
    since: Ints | int = 0
    """The publication that brought each row in."""

    def plus(self, by_port: Floats, constant: Floats) -> Rows:
        """With more on the left-hand side: `by_port` on the devices' outputs, and a constant."""
        terms = {**self.terms, DEVICES: self.terms[DEVICES] + by_port}
        return replace(self, terms=terms, own_bound=self.own_bound - constant)


class CurvedTerms(NamedTuple):
    """Terms of some rows of a block that are not linear in one set of variables."""

    block: str
    rows: Ints
    variables: str
    ports: Ints
    """Row × term."""
    tangent: Callable[[Floats, Floats], tuple[Floats, Floats]]
    """From the variables' values and the rows' prices: the slopes on `ports`, and a constant."""


class MoveCost(NamedTuple):
    """½·weight·(row − anchor)² for each local row."""

    weight: Floats
    anchor: Floats


@dataclass(eq=False)
class Draft:
    """What a program is made of, while the balances and the refiners each add their part."""

    ports: Ports
    parties: int
    slowness: int
    """As `groups_of` takes it."""
    rows: dict[str, Rows]
    variables: dict[str, Variables] = field(default_factory=dict)
    """Beside the devices'."""
    curved: list[CurvedTerms] = field(default_factory=list)
    output_cost: Floats | None = None
    """Port × period: a further price on the devices' outputs."""
    move_cost: MoveCost | None = None
    """On the devices' local rows."""


class Program:
    """A `Subproblem`."""

    finest_mw = 0.0

    def __init__(self, draft: Draft) -> None:
        self.ports, self.blocks, self._draft = draft.ports, draft.rows, draft
        named = {DEVICES: draft.ports.variables, **draft.variables}
        self.variables = stack = Stack(list(named.values()))
        self._variables_of = dict(zip(named, stack.variable_spans, strict=True))
        self._ports_of = dict(zip(named, stack.port_spans, strict=True))
        self.lower, self.upper, self.entry = stack.lower, stack.upper, stack.entry
        self.solve = stack.solve
        self._local_transposed, self._output_transposed = stack.rows.T, stack.output.T
        self._lay_out_rows()
        self._add_up_costs()

    def values(self, x: Floats, variables: str = DEVICES) -> Floats:
        return x[self._variables_of[variables]]

    def outputs(self, x: Floats) -> Floats:
        """Port × period: what the devices give beyond their fixed output."""
        return self.ports.outputs(self.values(x))

    def linearise(self, x: Floats, y: Floats) -> None:
        for block, own_rows, variables, ports, tangent in self._draft.curved:
            rows = self._rows_of[block][own_rows]
            slopes, constant = tangent(self.values(x, variables), y[rows])
            self._by_port[rows[:, None], self._ports_of[variables].start + ports] = slopes
            self.bound[rows] = self._linear_bound[rows] - constant

    def linearise_like(self, other: Program, x: Floats, y: Floats) -> None:
        """At the point x of a program that has the same coupling rows, and other devices."""
        own = np.zeros_like(self.linear)
        for name in self._variables_of.keys() - {DEVICES}:
            self.values(own, name)[:] = other.values(x, name)
        self.linearise(own, y)

    def factor(self, cost_weight: float, row_weights: Floats, shift: float) -> None:
        self.variables.factor(cost_weight, row_weights + cost_weight * self._move_weight, shift)

    def hessian_times(self, x: Floats) -> Floats:
        return np.asarray(self.hessian @ x)

    def local(self, x: Floats) -> Floats:
        return np.asarray(self.variables.rows @ x)

    def local_transposed(self, z: Floats) -> Floats:
        return np.asarray(self._local_transposed @ z)

    def coupling(self, x: Floats) -> Floats:
        outputs = (self.variables.output @ x).reshape(-1, self.ports.periods)
        return np.asarray(np.vecdot(self._by_port, outputs.T.take(self.period, axis=0)))

    def coupling_transposed(self, y: Floats) -> Floats:
        self._by_period.data[:] = y
        return np.asarray(self._output_transposed @ (self._by_period @ self._by_port).T.ravel())

    def coupling_matrix(self) -> sparse.csr_array:
        """A, for a general solver."""
        (rows, ports), periods = self._by_port.shape, self.ports.periods
        columns = (self.period[:, None] + periods * np.arange(ports)).ravel()
        entries = self._by_port.ravel(), columns, ports * np.arange(rows + 1)
        return sparse.csr_array(entries, shape=(rows, ports * periods)) @ self.variables.output

    def groups(self, widenings: int) -> list[Ints]:
        return groups_of(self.period, self._draft.slowness, widenings)

    def schur(self, groups: list[Ints]) -> Band:
        return self.variables.schur(self._by_port, self.period, groups)

    def _lay_out_rows(self) -> None:
        keys = in_order([(rows.keys, rows.since) for rows in self.blocks.values()])
        self.keys, count = Keys(*self.variables.keys(), keys), len(keys)
        self.period: Ints = keys["period"].astype(np.int64)
        self._rows_of = {name: np.flatnonzero(keys["block"] == name) for name in self.blocks}
        self._by_port, self.bound = np.zeros((count, len(self.variables.ports))), np.zeros(count)
        self.is_balance, self.is_equality = np.zeros((2, count), dtype=bool)
        for name, rows in self.blocks.items():
            where = self._rows_of[name]
            for variables, by_port in rows.terms.items():
                self._by_port[where, self._ports_of[variables]] = by_port
            self.bound[where] = rows.own_bound + rows.public_bound / self._draft.parties
            self.is_balance[where], self.is_equality[where] = rows.is_balance, rows.is_equality
        self._linear_bound = self.bound.copy()
        entries = np.zeros(count), self.period, np.arange(count + 1)
        self._by_period = sparse.csc_array(entries, shape=(self.ports.periods, count))
        """Adds up each period's rows, weighted by its data."""

    def _add_up_costs(self) -> None:
        devices, draft = self.ports.variables, self._draft
        self.linear = self.variables.linear.copy()
        self.hessian = sparse.diags_array(self.variables.curvature, format="csr")
        self._move_weight = np.zeros_like(self.lower)
        if draft.output_cost is not None:
            self.values(self.linear)[:] += devices.output.T @ draft.output_cost.ravel()
        if draft.move_cost:
            weight, anchor = draft.move_cost
            self._move_weight[: len(weight)] = weight
            self.values(self.linear)[:] -= devices.rows.T @ (weight * anchor)
            weighted = sparse.diags_array(self._move_weight) @ self.variables.rows
            self.hessian = self.hessian + self._local_transposed @ weighted
