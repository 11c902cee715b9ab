"""The public course of a solve, laid over the map: its coupling rows and its path of prices."""

from typing import NamedTuple

import numpy as np

from ccopf_agents.audit.mapped.grid_map import GridMap
from ccopf_agents.audit.view import View
from ccopf_agents.model.arrays import Bools, Floats, Ints
from ccopf_agents.problem.coupling_rows import switch_rows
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
        self.by_equation, sure, self.blank, family, period = _limit_rows(view, grid)
        """Limit family × equation."""
        self.by_bus: Floats = np.vstack(
            [-np.ones(len(grid.numbers)), self.by_equation @ grid.network.active]
        )
        """Family × bus: the change of a row's value per MW fed in."""
        balances = len(self.y) - len(family)
        self.period: Ints = np.append(np.arange(balances) % periods, period)
        self.family: Ints = np.append(np.where(np.arange(balances) < periods, 0, -1), family)
        self.is_sure: Bools = np.concatenate([[True], sure, [False]])[self.family]
        self.binds: Bools = np.abs(self.y) > 1e-5 * np.abs(self.y[:periods]).mean()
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


def _limit_rows(view: View, grid: GridMap) -> tuple[Floats, Bools, dict[int, str], Ints, Ints]:
    """Each family by equation and whether that is sure; the owners of the families that were
    published as blank rows; and each row's family and period.
    """
    owners, behind = list[str](), list[tuple[Floats, bool]]()
    family = period = np.zeros(0, dtype=np.int64)
    is_answer = np.zeros(0, dtype=bool)
    for which in range(view.times_opened("rows")):
        published = view.gathered("rows", which)
        for owner, block in published.items():
            owners += [owner] * len(block["limit_rows"])
            behind += [grid.limit_behind(owner, row) for row in block["limit_rows"]]
        switched = np.zeros((len(owners), view.federation.periods), dtype=bool)
        for owner, block in published.items():
            switched[np.array(owners, dtype=str) == owner] = block["limit_periods"]
        kept, new_family, new_period = switch_rows(family, period, switched)
        copies = 1 + view.federation.optimises_shares
        family = np.append(family[kept], np.tile(new_family, copies))
        period = np.append(period[kept], np.tile(new_period, copies))
        is_answer = np.append(is_answer[kept], np.repeat([False, True][:copies], len(new_family)))
    by_equation = np.reshape([row for row, _ in behind], (-1, grid.network.own_states))
    sure = np.array([is_sure for _, is_sure in behind], dtype=bool)
    blank = {1 + n: owners[n] for n in np.flatnonzero(~by_equation.any(axis=1)).tolist()}
    return by_equation, sure, blank, np.where(is_answer, -1, 1 + family), period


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
