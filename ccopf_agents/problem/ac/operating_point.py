"""The whole grid's AC flow and its linear effects, from DLPF's one constant matrix.

Each is found by sweeps: every party works out its own mismatch, and `Party` solves DLPF's
equations for the correction. So no party needs another's Jacobian.
"""

from collections.abc import Callable

import numpy as np

from ccopf_agents.model.arrays import Bools, Floats, Ints
from ccopf_agents.problem.ac import failures
from ccopf_agents.problem.ac.equations import AcEquations
from ccopf_agents.problem.ac.sweeps import Accuracy, sweep
from ccopf_agents.problem.party import Party

_MOST_HALVINGS = 6
_MOST_COLUMNS = 512
"""Swept at a time. It bounds the memory, and the size of a message."""


class OperatingPoint:
    """One AC flow for each period. The reference bus takes what the others' injections leave."""

    def __init__(self, equations: AcEquations, party: Party, states: Floats) -> None:
        self._equations, self._party, self.states = equations, party, states
        self.taken = equations.taken(states)
        """Equation × period: the injections at which `states` are exact."""
        self.values, self._jacobians = equations.linearised(states)
        self._stiffness = equations.stiffness(states)

    def toward(
        self, injected: Floats, accuracy: Accuracy, guess: Floats | None = None
    ) -> tuple[OperatingPoint, Bools]:
        """The flow at `injected`, and the periods in which one was found only part of the way."""
        equations, party = self._equations, self._party
        states, target = (self.states if guess is None else guess).copy(), injected.copy()
        periods = np.arange(injected.shape[1])
        is_short = np.zeros(len(periods), dtype=bool)

        def update(tried: Floats, columns: Ints) -> Floats:
            mismatch = target[:, periods[columns]] - equations.taken(tried)
            return party.states("flow", (mismatch / equations.stiffness(tried)).clip(-1e9, 1e9))

        for _ in range(_MOST_HALVINGS):
            states[:, periods], has_failed = sweep(party, states[:, periods], update, accuracy)
            periods = periods[has_failed]
            if not len(periods):
                return OperatingPoint(equations, party, states), is_short
            is_short[periods], states[:, periods] = True, self.states[:, periods]
            target = np.where(is_short, (target + self.taken) / 2, target)
        raise failures.no_flow(periods)

    def response(self, rhs: Floats, period: Ints, start: Floats, accuracy: Accuracy) -> Floats:
        """State × column: how the states move with each column of `rhs`, in its period."""

        def update(states: Floats, columns: Ints) -> Floats:
            mismatch, own = rhs[:, columns], period[columns]
            for t, where in _by_period(own):
                mismatch[:, where] -= self._jacobians[t] @ states[:, where]
            return self._party.states("effects", mismatch / self._stiffness[:, own])

        return self._swept(start, update, period, accuracy)

    def sensitivity(
        self, gradient: Floats, period: Ints, start: Floats, accuracy: Accuracy
    ) -> Floats:
        """Equation × column: how injections move the sum over parties of `gradient` · states."""
        transposed = [jacobian.T for jacobian in self._jacobians]
        kept = self._equations.is_balanced / self._stiffness

        def update(by_equation: Floats, columns: Ints) -> Floats:
            mismatch, own = gradient[:, columns], period[columns]
            for t, where in _by_period(own):
                mismatch[:, where] -= transposed[t] @ by_equation[:, where]
            return np.asarray(self._party.sensitivity("charges", mismatch) * kept[:, own])

        return self._swept(start * self._equations.is_balanced, update, period, accuracy)

    def _swept(
        self,
        start: Floats,
        update: Callable[[Floats, Ints], Floats],
        period: Ints,
        accuracy: Accuracy,
    ) -> Floats:
        found, order = np.empty_like(start), np.argsort(period, kind="stable")
        for first in range(0, len(order), _MOST_COLUMNS):
            some = order[first : first + _MOST_COLUMNS]

            def of_some(values: Floats, columns: Ints, some: Ints = some) -> Floats:
                return update(values, some[columns])

            found[:, some], has_failed = sweep(self._party, start[:, some], of_some, accuracy)
            if has_failed.any():
                raise failures.no_flow(period[some[has_failed]])
        return found


def _by_period(sorted_periods: Ints) -> list[tuple[int, slice]]:
    periods, starts = np.unique(sorted_periods, return_index=True)
    ends = [*starts[1:].tolist(), len(sorted_periods)]
    return list(zip(periods.tolist(), map(slice, starts.tolist(), ends, strict=True), strict=True))
