"""A region's limits at an AC operating point, and the margins that wind errors need there."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.limits import Limits
from ccopf_agents.model.margins import Margins
from ccopf_agents.model.result import LimitedValues
from ccopf_agents.problem.ac.equations import Values
from ccopf_agents.problem.ac.operating_point import OperatingPoint
from ccopf_agents.problem.ac.sweeps import Accuracy
from ccopf_agents.problem.formulation import Formulation
from ccopf_agents.problem.margins.curves import MarginCurves


class AcLimits:
    """The sides of `Limits`, each with the value that its family's `AcForm` gives it."""

    def __init__(self, formulation: Formulation, limits: Limits, error_states: Floats) -> None:
        self._limits, self._federation = limits, formulation.federation
        self._has_share_variables = formulation.has_share_variables
        forms = [family.ac_form(formulation.network) for family in limits.families.values()]
        matrix = sparse.vstack([form.matrix for form in forms], format="csr")
        offset = np.concatenate([form.offset for form in forms])
        self._of_values = matrix, offset
        starts = np.cumsum([0, *(len(form.offset) for form in forms[:-1])])
        self._shown, self._lower, self._upper = np.hstack(
            [
                start + np.array([np.arange(len(form.lower)), form.lower, form.upper])
                for start, form in zip(starts, forms, strict=True)
            ]
        )
        sides = np.append(self._lower[limits.enforced], self._upper[limits.enforced])
        factor = np.append(-limits.scale, limits.scale)
        self._of_sides = sparse.diags_array(factor) @ matrix[sides], factor * offset[sides]
        self._bounds = (factor * limits.range[:, limits.enforced].ravel())[:, None]
        self._error_rhs, self._error_states = map(
            self._in_each_period, (formulation.error_rhs, error_states)
        )
        self._answer_states = limits.answer_states if self._has_share_variables else None

    def move_to(self, point: OperatingPoint) -> None:
        self._point = point
        self.sides = point.values.combined(*self._of_sides)
        """The lower sides and then the upper, each signed and scaled to stay below its bound."""
        self.room: Floats = self._bounds - self.sides.value
        """Before the margins."""

    def find_margins(self, accuracy: Accuracy) -> None:
        """From the error's linear effect at this point. All parties call this, and the next."""
        rhs, start = (a.reshape(len(a), -1) for a in (self._error_rhs, self._error_states))
        periods, farms = self._error_states.shape[1:]
        found = self._point.response(rhs, np.repeat(np.arange(periods), farms), start, accuracy)
        self._error_states = found.reshape(self._error_states.shape)
        self._values_of_margins = self._point.values
        no_answers = np.zeros_like(self.room)
        self.curves = MarginCurves(self._margins(self.sides), self._federation, no_answers)

    def find_answers(self, rhs: Floats, accuracy: Accuracy) -> None:
        """How the sides move per MW that the units give in their chosen shares, which is `rhs`."""
        assert self._answer_states is not None
        periods = np.arange(rhs.shape[1])
        self._answer_states = self._point.response(rhs, periods, self._answer_states, accuracy)
        self.curves.answers = self.sides.moved(self._answer_states[..., None])[..., 0]

    def describe(self, multipliers: Floats) -> dict[str, LimitedValues]:
        values, states = self._point.values.combined(*self._of_values), self._answer_states
        answers = None if states is None else values.moved(states[..., None])[..., 0]
        margins = self._margins(self._values_of_margins.combined(*self._of_values))
        low, high = values.value + margins.band(answers)
        described, value = self._limits.described, values.value[self._shown]
        tightest = described(value, low[self._lower], high[self._upper], multipliers)
        shown = described(value, low[self._shown], high[self._shown], multipliers)
        return {key: replace(shown[key], margin=tightest[key].margin) for key in shown}

    def _margins(self, values: Values) -> Margins:
        by_farm = values.moved(self._error_states).swapaxes(0, 1)
        return Margins(by_farm, self._federation.wind, self._federation.risk_state)

    def _in_each_period(self, by_error: Floats) -> Floats:
        """Row × period × farm, from columns like those of `Formulation.error_rhs`.

        The units' answer is part of it, unless their shares are still to be chosen.
        """
        wind = self._federation.wind
        by_farm, answer = np.split(by_error, [len(wind.names)], axis=1)
        if self._has_share_variables or not answer.shape[1]:
            answer = np.zeros((len(by_error), self._federation.periods))
        return by_farm[:, None] - answer[..., None] * wind.capacity_mw
