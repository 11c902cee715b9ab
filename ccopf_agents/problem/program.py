"""One party's share of the whole problem, in the form that the solvers take.

minimise    the cost of all devices
subject to  each device's own limits                    `Formulation.blocks`
            supply = demand, and the other balances     `Formulation.balances`
            each limit on a flow or a voltage           `LimitRows`
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import sparse

from ccopf_agents.devices.generators.chosen_shares import ChosenShares
from ccopf_agents.errors import CcopfError, InfeasibleError, Shortfall
from ccopf_agents.model.arrays import Bools, Floats, Ints
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.network import Network
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import LimitedValues, RegionResult
from ccopf_agents.model.variables import Variables
from ccopf_agents.problem.coupling_rows import WORST_LIMITS, has_room, rows_to_add, worst_first
from ccopf_agents.problem.formulation import Formulate, Formulation, cost_of, own_range
from ccopf_agents.problem.grid import Grid
from ccopf_agents.problem.limit_rows import LimitRows
from ccopf_agents.problem.margins.curves import MarginCurves
from ccopf_agents.problem.margins.model import MarginModel
from ccopf_agents.problem.margins.variables import MarginVariables
from ccopf_agents.problem.ready import get_ready
from ccopf_agents.solvers.band import Band
from ccopf_agents.solvers.groups import groups_of
from ccopf_agents.solvers.schur import schur_band
from ccopf_agents.solvers.share import Revision
from ccopf_agents.solvers.stack import Stack


class Program:
    """A `Share`. Coupling rows are each balance in every period, and then the limits in force."""

    def __init__(
        self,
        region: Region,
        federation: Federation,
        network: Network,
        grid: Grid,
        *,
        disguise: np.random.Generator | None = None,
        most_new_limits: int = WORST_LIMITS,
        formulate: Formulate = Formulation,
        on_step: Callable[[str], None] = lambda _: None,
    ) -> None:
        """All parties make theirs together. `disguise` scales the rows that it will publish."""
        self._grid, self._most_new_limits, self._periods = grid, most_new_limits, federation.periods
        self._on_step, ranges = on_step, None
        if federation.shares_wind_error:
            ranges = grid.total("range", own_range(region, federation))
        self.formulation = formulation = formulate(region, federation, network, ranges)
        self._twins, self._slowness = get_ready(formulation, grid.total)
        self._widenings = 0
        self._error_states = grid.states("wind", formulation.error_rhs)
        self.limits = limits = formulation.limits(self._error_states, disguise)
        self._width = np.tile(limits.ceiling - limits.floor, 2)
        self._curves: MarginCurves | None = None
        if federation.optimises_shares and limits.answer_states is not None:
            answers = limits.sides(limits.answer_states)
            self._curves = MarginCurves(limits.margins(), federation, answers)
            self._margin_model = MarginModel(answers)
        self._margins: MarginVariables | None = None
        self._begin()
        self.assemble()

    def assemble(self) -> None:
        """Gather the variables and coupling rows as they now stand."""
        formulation, limit_rows, periods = self.formulation, self.limit_rows, self._periods
        balances = self._balances = formulation.balances(self._twins)
        self._first_limit = len(balances) * periods
        self._period = np.append(np.tile(np.arange(periods), len(balances)), limit_rows.period)
        self.is_balance: Bools = np.arange(len(self._period)) < self._first_limit
        self.is_equality: Bools = np.append(
            np.repeat([balance.is_equality for balance in balances], periods), limit_rows.is_answer
        )
        by_balance, own_bounds = self._balance_rows()
        self._linear_bound = np.append(own_bounds, limit_rows.bounds())
        self._bound = self._linear_bound.copy()
        self._by_port = np.vstack([by_balance, limit_rows.by_port()])

        self.variables: Variables = formulation.variables
        if self._curves:
            self._margins = margins = self._margin_model.variables(self._curves, limit_rows)
            self.variables = Stack([formulation.variables, margins])
            self._by_port = np.pad(self._by_port, ((0, 0), (0, len(margins.ports))))
            self._place(margins, margins.answer_row, *margins.answer_terms)
        self.linear, self.lower, self.upper = (
            self.variables.linear,
            self.variables.lower,
            self.variables.upper,
        )
        self.solve = self.variables.solve
        self._local_transposed = self.variables.rows.T
        self._output_transposed = self.variables.output.T
        rows = len(self._period)
        entries = np.zeros(rows), self._period, np.arange(rows + 1)
        self._by_period = sparse.csc_array(entries, shape=(periods, rows))
        """Adds up each period's rows, weighted by its data."""
        self.groups = groups_of(self._period, self._slowness, self._widenings)

    def linearise(self, x: Floats, y: Floats) -> None:
        if margins := self._margins:
            own_x = x[len(self.formulation.variables.linear) :]
            slopes, constant = margins.tangent(own_x, y[self._first_limit + margins.limit_row])
            self._place(margins, margins.limit_row, slopes, -constant)

    def hessian(self) -> sparse.csr_array:
        return sparse.diags_array(self.variables.curvature, format="csr")

    def factor(self, cost_weight: float, row_weights: Floats, shift: float) -> None:
        self.variables.factor(cost_weight, row_weights, shift)

    def hessian_times(self, x: Floats) -> Floats:
        return self.variables.curvature * x

    def local(self, x: Floats) -> Floats:
        return np.asarray(self.variables.rows @ x)

    def local_transposed(self, z: Floats) -> Floats:
        return np.asarray(self._local_transposed @ z)

    def coupling(self, x: Floats) -> Floats:
        outputs = (self.variables.output @ x).reshape(-1, self._periods)
        return np.asarray(np.vecdot(self._by_port, outputs.T.take(self._period, axis=0)))

    def coupling_matrix(self) -> sparse.csr_array:
        """A, for a general solver."""
        rows, ports = self._by_port.shape
        columns = (self._period[:, None] + self._periods * np.arange(ports)).ravel()
        entries = self._by_port.ravel(), columns, ports * np.arange(rows + 1)
        by_output = sparse.csr_array(entries, shape=(rows, ports * self._periods))
        return by_output @ self.variables.output

    def coupling_bound(self) -> Floats:
        return self._bound

    def coupling_transposed(self, y: Floats) -> Floats:
        self._by_period.data[:] = y
        return np.asarray(self._output_transposed @ (self._by_period @ self._by_port).T.ravel())

    def schur(self) -> Band:
        by_port = self.variables.decoupled(self._by_port, self._period)
        return schur_band(by_port, self._period, self.groups, self.variables.response())

    def widen(self) -> None:
        self._widenings += 1
        self.groups = groups_of(self._period, self._slowness, self._widenings)

    def tighten(self, x: Floats, y: Floats, error: float, fading: Bools) -> Revision | None:
        """Each owner checks its limits on its own states, which no one else can read."""
        self._find_states(self._devices_part(x))
        excess = self.limits.sides(self.states) - self.limit_rows.side_bounds
        if curves := self._curves:
            curves.answers = self.limits.sides(self._answer_states)
            excess = curves.with_margins(excess, self._width, self.limit_rows.in_force)
        droppable = self.limit_rows.droppable(fading[self._first_limit :])
        return self._bring_in(x, y, excess, idle=droppable & has_room(excess, self._width))

    def _bring_in(
        self, x: Floats, y: Floats, excess: Floats, idle: Bools | bool = False
    ) -> Revision | None:
        """The limits with an `excess`, and the standby elements that x and y call for.

        `idle` limits are dropped only when others come in, since that takes no further message.
        """
        limit_rows, known = self.limit_rows, len(x) - len(self._devices_part(x))
        added = rows_to_add(excess, self._width, limit_rows.in_force, self._most_new_limits)
        flags = {"violated": np.array(added.any())}
        own = self.formulation
        flags["variables_added"] = np.array(own.has_standby and own.admit(self.bus_prices(y)))

        anywhere = self._grid.total("violations", flags)
        if not any(anywhere.values()):
            return None
        kept = np.ones(len(y), dtype=bool)
        if anywhere["violated"]:
            kept[self._first_limit :] = limit_rows.switch(added | idle)
        self.assemble()
        if self._margins:
            x = np.append(x, self._margins.start()[known:])
        return Revision(None if anywhere["variables_added"] else x, kept=kept)

    def loosen(self, x: Floats, y: Floats | None) -> bool:
        """Standby elements come in where prices point to them, and if that fails, everywhere."""
        for bus_prices in ([] if y is None else [self.bus_prices(y)]) + [None]:
            if self._is_wanted(self.formulation.admit(bus_prices)):
                self.assemble()
                return True
        if not (self._curves and self._margin_model.may_mend()):
            return False
        self._find_states(self._devices_part(x))
        self._curves.answers = self.limits.sides(self._answer_states)
        self._margin_model.change()
        self.assemble()
        return True

    def reconsider(self, y: Floats, z: Floats) -> bool:
        """Give the margins another form, if any party doubts the optimum that they led to."""
        if not self._curves:
            return False
        generators = next(iter(self.formulation.blocks.values())).variables
        assert isinstance(generators, ChosenShares)
        saving = generators.least_saving(z)
        if not self._is_wanted(self._margin_model.wants_change(y, y[self._first_limit :], saving)):
            return False
        self._margin_model.change()
        self.assemble()
        return True

    def _is_wanted(self, here: bool) -> bool:
        """Whether any party has new variables, or wants some."""
        return bool(
            self._grid.total("loosen", {"variables_added": np.array(here)})["variables_added"]
        )

    def bus_prices(self, y: Floats) -> tuple[Floats, Floats]:
        """Bus × period: the value of a MW, and of a Mvar."""
        network, zones = self.formulation.network, self.formulation.zones
        rhs_price = self._rhs_price(y)
        by_mw = zones.T @ self._zone_prices(y) - network.active.T @ rhs_price
        return by_mw, -network.reactive.T @ rhs_price

    def infeasible(self, overruns: Floats) -> CcopfError:
        return InfeasibleError(self._shortfalls(overruns))

    def _shortfalls(self, overruns: Floats) -> list[Shortfall]:
        shortfalls = []
        for row in worst_first(overruns, self.is_balance):
            balance, period_index = divmod(row, self._periods)
            shortfalls.append(
                self._balances[balance].shortfall(period_index, float(overruns[row]))
                if self.is_balance[row]
                else self.limit_rows.shortfall(row - self._first_limit, overruns[row])
            )
        return shortfalls

    def result(
        self,
        x: Floats,
        y: Floats,
        statistics: Mapping[str, int],
        convergence: tuple[float, ...] = (),
    ) -> RegionResult:
        """All parties call this at the optimum, which `tighten` has seen last."""
        own, limit_y = self.formulation, y[self._first_limit :]
        schedule = own.schedule(self._devices_part(x))
        own_cost = cost_of(own.region, own.federation, schedule)
        lower, upper = np.split(self.limit_rows.own_multipliers(limit_y), 2)
        zone_prices = self._zone_prices(y)
        by_zone = own.zones.T @ (zone_prices - zone_prices[0])
        return RegionResult.of(
            schedule,
            self._describe(upper - lower, self._answer_states if self._curves else None),
            objective=float(self._grid.total("cost", {"cost": np.array(own_cost)})["cost"]),
            own_cost=own_cost,
            energy_price=y[: self._periods],
            congestion_price=by_zone - own.network.active.T @ self.limit_rows.rhs_price(limit_y),
            statistics={**statistics, "limit_rows": len(limit_y)},
            convergence=convergence,
        )

    def _begin(self) -> None:
        self.limit_rows = LimitRows(self.formulation, self.limits, self._grid)

    def _balance_rows(self) -> tuple[Floats, Floats]:
        """Row × port, and this party's part of each row's bound."""
        by_port = np.repeat([balance.by_port for balance in self._balances], self._periods, axis=0)
        bounds = [balance.own + balance.public / self._grid.parties for balance in self._balances]
        return by_port, np.ravel(bounds)

    def _zone_prices(self, y: Floats) -> Floats:
        return y[: len(self.formulation.zones) * self._periods].reshape(-1, self._periods)

    def _rhs_price(self, y: Floats) -> Floats:
        return self.limit_rows.rhs_price(y[self._first_limit :])

    def _describe(
        self, multipliers: Floats, answer_states: Floats | None
    ) -> dict[str, LimitedValues]:
        return self.limits.describe(self.states, multipliers, answer_states)

    def _place(self, margins: MarginVariables, rows: Ints, by_port: Floats, bound: Floats) -> None:
        """Put the margins' terms into these limit rows."""
        rows = self._first_limit + rows
        self._by_port[rows[:, None], len(self.formulation.variables.ports) + margins.port] = by_port
        self._bound[rows] = self._linear_bound[rows] + bound

    def _devices_part(self, x: Floats) -> Floats:
        return x[: len(self.formulation.variables.linear)]

    def _find_states(self, x: Floats) -> None:
        own = self.formulation
        outputs = own.port_outputs(x)
        rhs = [own.fixed_rhs + own.injected_rhs(outputs)]
        if self._curves:
            rhs.append(own.answer_rhs @ outputs / own.federation.reserve_scale_mw)
        states = self._grid.states("check", np.hstack(rhs))
        self.states, self._answer_states = np.split(states, [self._periods], axis=1)
