"""The public course of a solve, laid over the map: its coupling rows and its path of prices."""

from typing import NamedTuple

import numpy as np

from ccopf_agents.audit.mapped.grid_map import GridMap
from ccopf_agents.audit.view import View
from ccopf_agents.model.arrays import Bools, Floats, Ints
from ccopf_agents.problem.limits.in_force import PublishedRows
from ccopf_agents.problem.row_keys import ANSWERS, LIMITS, SUPPLY, RowKeys, in_each_period, in_order
from ccopf_agents.solvers.groups import groups_of


class Step(NamedTuple):
    """The point from which a Newton step starts."""

    y: Floats
    error: float
    scaling: Floats | None
    """Where the Newton system is blinded."""
    mean_product: float
    """Of slack and multiplier, as the step before aimed at it."""


class Course:
    """Family 0 is supply. Rows that tie DC lines or shares of the wind error belong to none."""

    def __init__(self, view: View, grid: GridMap) -> None:
        self.steps = _last_descent(view)
        """Since limits were last added. The last is the optimum, from which no step was taken."""
        self.y, periods = self.steps[-1].y, view.federation.periods
        published, self.by_equation, sure, self.blank = _limits(view, grid)
        """Limit family × equation."""
        self.by_bus: Floats = np.vstack(
            [-np.ones(len(grid.numbers)), self.by_equation @ grid.network.active]
        )
        """Family × bus: the change of a row's value per MW fed in."""
        self.keys = keys = _row_keys(view, published, len(self.y))
        self.period: Ints = keys["period"].astype(np.int64)
        is_known = [keys["block"] == SUPPLY, keys["block"] == LIMITS]
        self.family: Ints = np.select(is_known, [0, 1 + keys["element"]], -1).astype(np.int64)
        self.is_sure: Bools = np.concatenate([[True], sure, [False]])[self.family]
        self.binds: Bools = np.abs(self.y) > 1e-5 * np.abs(self.y[self.family == 0]).mean()
        self.groups = _groups(view, self.period)

        self._y_by_family, known = np.zeros((len(self.by_bus), periods)), self.family >= 0
        self._y_by_family[self.family[known], self.period[known]] = self.y[known]
        self.prices: Floats = -self.by_bus.T @ self._y_by_family
        """Bus × period."""

    def learn(self, family: int, by_bus: Floats) -> None:
        """The sensitivities of a blank family, which the map alone could not tell."""
        self.by_bus[family] = by_bus
        self.is_sure |= self.family == family
        self.prices -= np.outer(by_bus, self._y_by_family[family])

    def rows_in(self, period: int) -> Ints:
        """Those whose sensitivities the map gives for sure."""
        return np.flatnonzero((self.period == period) & self.is_sure)


def _last_descent(view: View) -> list[Step]:
    steps, product = list[Step](), np.nan
    y = dy = np.zeros(0)
    for phase, told in view.told("restart", "measure", "predict", "correct", "advance"):
        if phase == "restart":
            steps, y = [], told["multipliers"]
        if "verdict" in told:
            steps.append(Step(y, float(told["error"]), told.get("scaling"), product))
        if phase == "predict":
            # The first release sent the corrected direction whole, and not as a change.
            dy = told["direction"] * ("verdict" not in told)
        elif phase == "correct":
            dy, product = dy + told["direction"], float(told["weights"][0])
        elif phase == "advance":
            y = y + told["steps"][1] * dy
    return steps


def _limits(view: View, grid: GridMap) -> tuple[PublishedRows, Floats, Bools, dict[int, str]]:
    """The rows in force at the end; each published limit by equation, and whether that is sure;
    and the owners of the families that were published as blank rows.
    """
    rows, behind, members = PublishedRows(), list[tuple[Floats, bool]](), view.federation.members
    for which in range(view.times_opened("rows")):
        published = view.gathered("rows", which)
        rows.record([published[owner]["limit_periods"] > 0 for owner in members])
        behind += [grid.limit_behind(m, row) for m in members for row in published[m]["limit_rows"]]
    by_equation = np.reshape([row for row, _ in behind], (-1, grid.network.own_states))
    sure = np.array([is_sure for _, is_sure in behind], dtype=bool)
    blank = np.flatnonzero(~by_equation.any(axis=1)).tolist()
    return rows, by_equation, sure, {1 + n: members[rows.owners[n]] for n in blank}


def _row_keys(view: View, published: PublishedRows, count: int) -> RowKeys:
    """In the program's own order. The balances other than supply need no name here."""
    periods = view.federation.periods
    blocks = [LIMITS, ANSWERS] if view.federation.optimises_shares else [LIMITS]
    others = (count - len(blocks) * len(published.limit)) // periods - 1
    balances = in_each_period(SUPPLY, 1, periods), in_each_period("other", others, periods)
    limits = [(published.keys(block), published.since) for block in blocks]
    return in_order([*((keys, 0) for keys in balances), *limits])


def _groups(view: View, period: Ints) -> list[Ints]:
    """The blocks of the Schur complement."""
    if not view.is_first_release:
        slowness = int(np.count_nonzero(view.decisions("ready")[0]["slow_ramps"]))
        # The last step started from the last measure but one.
        widenings = sum(bool(told["widen"]) for told in view.decisions("measure")[:-2])
        return groups_of(period, slowness, widenings)
    checks = [told for told in view.decisions("violations") if "ramps_needed" in told]
    linked = np.full(view.federation.periods - 1, not checks)
    for told in checks:
        linked |= (told["ramps_needed"] > 0) & bool(told["ramps_broken"])
    by_period = np.argsort(period, kind="stable")
    stretch = np.append(0, np.cumsum(~linked))[period[by_period]]
    return np.split(by_period, np.flatnonzero(np.diff(stretch)) + 1)
