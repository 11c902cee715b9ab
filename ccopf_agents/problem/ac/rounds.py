"""How far the rounds have settled, and so how exact the next must be. Sums alone tell."""

import numpy as np

from ccopf_agents.model.arrays import Arrays, Bools, Floats, Ints
from ccopf_agents.problem.ac import failures
from ccopf_agents.problem.ac.sweeps import Accuracy
from ccopf_agents.problem.party import Party

_LIMIT_MW = 1e-4
_BALANCE_MW = 1e-6
SETTLED_PRICE = 1e-5
"""The rounds have settled once a new operating point changes the linear problem by less than
these: the value of any limit, of any balance, and any marginal cost as a part of the price."""
_SOLVED = 1e-9
"""The largest relative error at which the interior-point method calls a point optimal."""
_WANTED_ERRORS = (3e-2, 1e-3), (3e-5, 1e-6), (0.0, _SOLVED)
"""After a change above the first, the interior-point method goes on to the second."""
_REDUCTION = 0.05
"""Far from the end, sweeps need only gain this much on the last round's."""
_STALE_MARGINS = 5e-5
_STALE_GRADIENTS = 0.1
"""How far some state must have moved, in rad or p.u., before these are found anew."""
_LADDER = 2.0 ** np.arange(-30, 10)
_LEAST_PRICE = 1e-2
_MOST_ROUNDS = 200
_MOST_SHORT_FLOWS = 8
_MOST_MENDINGS = 12


def typical_prices(y: Floats, period: Ints) -> Floats:
    """Per period, from the coupling rows' multipliers and periods. The energy price may be 0."""
    price = np.abs(y[: period.max() + 1])
    np.maximum.at(price, period, 0.02 * np.abs(y))
    return np.asarray(price.clip(max(float(np.median(price)), 0.01 * price.max(), _LEAST_PRICE)))


class Rounds:
    """All parties hold the same."""

    def __init__(self, party: Party) -> None:
        self._party = party
        self.count = self._short_flows = self._mendings = 0
        self.has_settled = self.gradients_are_stale = False
        self._change = 1.0
        """In the last round, as a part of the price or of 1,000 MW."""
        self._is_exact = self._has_fresh_margins = False
        self._margin_error = np.inf
        self._states: Floats | float = np.inf
        self._states_of_margins: Floats | float = np.inf

    @property
    def wanted_error(self) -> float:
        """Of the interior-point method, before the next round."""
        return next(error for change, error in _WANTED_ERRORS if self._change > change)

    @property
    def cold_weight(self) -> float:
        return min(0.05 * self._change + 1e-8, 0.02)

    @property
    def flow_accuracy(self) -> Accuracy:
        return Accuracy(1e-11, 0.0 if self._is_exact else _REDUCTION)

    @property
    def charge_accuracy(self) -> Accuracy:
        return self.flow_accuracy._replace(tolerance=0.0, absolute=3e-7)

    def begin(self, error: float) -> None:
        self.count += 1
        self._is_exact = error <= _SOLVED and self._change < 1e-3

    def note_short_flows(self, is_short: Bools) -> None:
        """Per period: whether the AC flow was found only part of the way to the schedule."""
        self._short_flows = self._short_flows + 1 if is_short.any() else 0
        if self._short_flows > _MOST_SHORT_FLOWS:
            raise failures.no_flow(np.flatnonzero(is_short))

    def margin_accuracy(self, states: Floats) -> Accuracy | None:
        """None unless the margins are due: the states have moved, and have now slowed down."""
        before = {"state_step": self._states, "state_drift": self._states_of_margins}
        addends = {kind: _rungs(np.abs(states - old).max()) for kind, old in before.items()}
        totals = self._party.total("moved", addends)
        step, drift = (_largest(totals[kind]) for kind in before)
        self.gradients_are_stale = drift > _STALE_GRADIENTS
        drift = max(drift, self._margin_error)
        self._states, self._has_fresh_margins = states, drift <= _STALE_MARGINS
        if self._has_fresh_margins or (drift < min(32 * step, 0.5) and not self._is_exact):
            return None
        # The point is still about a step from its end, so more exact margins would be wasted.
        self._states_of_margins, self._margin_error = (
            states,
            min(max(step, _STALE_MARGINS) / 2, 0.06),
        )
        self._has_fresh_margins = self._margin_error <= _STALE_MARGINS
        return Accuracy(self._margin_error / 2)

    def judge(self, moved_mw: Floats, is_balance: Bools, period: Ints, price_change: float) -> None:
        """`moved_mw` is this party's part of how each coupling row's value has changed."""
        is_last = self.count >= _MOST_ROUNDS

        def decide(totals: Arrays) -> Arrays:
            moved, price = np.abs(totals["rows_moved"]), _largest(totals["price_change"])
            times = moved / np.where(is_balance, _BALANCE_MW, _LIMIT_MW)
            change = _largest(_rungs(max(moved.max() / 1000, price)))
            has_settled = times.max() <= 1 and price <= SETTLED_PRICE
            worst = period[times.argmax()] if is_last else 0
            return {"change": np.array([change, has_settled, worst], dtype=float)}

        addends = {"rows_moved": moved_mw, "price_change": _rungs(price_change)}
        answer = self._party.combine("round", addends, decide, {"change": (3,)})
        self._change, has_settled, worst = answer["change"].tolist()
        is_whole = self._is_exact and self._has_fresh_margins and not self._short_flows
        self.has_settled = bool(has_settled) and is_whole
        if is_last and not self.has_settled:
            raise failures.unsettled(int(worst))

    def may_mend(self) -> bool:
        """Whether to try another point after a linear problem with no solution."""
        self._mendings += 1
        return self._mendings <= _MOST_MENDINGS and (self._mendings <= 2 or self._change > 1e-5)


def _rungs(value: float) -> Bools:
    """Combined by "or", these tell the largest of the parties' values to within a factor of 2."""
    return np.asarray(value > _LADDER)


def _largest(rungs: Floats | Bools) -> float:
    return float(2 * _LADDER[rungs > 0].max(initial=_LADDER[0] / 2))
