"""Whether PP-AAC's sums were accurate enough. The paper has no such step.

Their noise cancels only as far as rounding allows, to about 1e-16 of σ. So each sum is taken once
more as a secure sum, which is exact. That one serves only to measure the error of the first.
"""

from collections.abc import Mapping

import numpy as np

from ccopf_agents.errors import InaccurateSumsError
from ccopf_agents.exchange.secure_sum import SecureSum
from ccopf_agents.model.arrays import Arrays, Floats, Ints
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.limits import Limits
from ccopf_agents.model.network import Network
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import LimitedValues, RegionResult

_PHASE = "check"
_ALLOWED_MW, _ALLOWED_COST = 5e-5, 5e-9
"""Half of what `verify` accepts, which leaves the other half to the solver."""
_CLEAR_SHORTAGE = 100.0
"""A shortage of this many times the largest error is not that error's doing."""


class Accuracy:
    """Each check takes this ISO's `addends`, and what it made of PP-AAC's totals.

    All ISOs make the same calls, and either all raise `InaccurateSumsError` or none does.
    """

    def __init__(self, region: Region, federation: Federation, sums: SecureSum) -> None:
        self._region, self._federation, self._sums = region, federation, sums
        self._largest_mw = 0.0

    def check_ranges(self, addends: Arrays, totals: Arrays) -> None:
        exact = self._sums.total(_PHASE, addends)
        self._check_mw(max(_largest(totals[kind] - exact[kind]) for kind in addends))

    def check_loads(
        self, addends: Arrays, totals: Arrays, limits: Limits, network: Network, local_states: Ints
    ) -> None:
        """The bounds of the balance and of the limits, before a solve that they could mislead."""
        exact = self._sums.total(_PHASE, addends)
        self._local_states, self._fixed_states = local_states, exact["fixed_states"][local_states]
        error_states = exact["wind_states"][local_states]
        self._limits = Limits(self._region, self._federation, network, error_states)
        self._demand_error_mw = np.abs(totals["demand_mw"] - exact["demand_mw"])
        error_mw = _largest(self._demand_error_mw)
        if error_mw <= _ALLOWED_MW:  # Else the states may be too wild to have margins.
            stated = _values(limits, totals["fixed_states"][local_states])
            error_mw = max(error_mw, self._in_mw(self._errors(stated, self._fixed_states)))
        self._check_mw(error_mw)

    def check_shortage(self, shortage_mw: float) -> None:
        is_unclear = shortage_mw < _CLEAR_SHORTAGE * self._largest_mw
        self._vote(is_unclear, "leaves it open whether the study is feasible")

    def check_result(self, addends: Arrays, result: RegionResult) -> None:
        """The flows and voltages, and the cost, which an error in a bound moves by its price."""
        exact = self._sums.total(_PHASE, {kind: addends[kind] for kind in ("cost", "unit_states")})
        states = self._fixed_states + exact["unit_states"][self._local_states]
        errors = self._errors(result.limits, states)

        hours, members = self._federation.period_hours, len(self._federation.members)
        prices = hours * np.abs(result.energy_price)
        by_limits = sum(np.nansum(result.limits[key].shadow_price * errors[key]) for key in errors)
        by_all_alike = prices @ self._demand_error_mw + abs(result.objective - exact["cost"])
        # Costs of both signs may add up to nearly nothing, so the worth of 1 MW is the least scale.
        scale = max(abs(exact["cost"]), prices.sum(), 1.0)
        own = np.array((hours * by_limits + by_all_alike / members) / scale)
        if self._check_mw(self._in_mw(errors), cost_error=own)["cost_error"] > _ALLOWED_COST:
            raise self._refusal(f"may move the cost by more than {_ALLOWED_COST:g} of itself")

    def _errors(self, stated: Mapping[str, LimitedValues], states: Floats) -> dict[str, Floats]:
        """By family, element × period: how far a value or its band is from the exact one."""
        pairs = {key: (stated[key], exact) for key, exact in _values(self._limits, states).items()}
        return {
            key: np.abs([a.value - b.value, a.low - b.low, a.high - b.high]).max(axis=0)
            for key, (a, b) in pairs.items()
        }

    def _in_mw(self, errors: Mapping[str, Floats]) -> float:
        families = self._limits.families
        return max(families[key].mw_per_unit * _largest(errors[key]) for key in errors)

    def _check_mw(self, error_mw: float, **addends: Floats) -> Arrays:
        self._largest_mw = max(self._largest_mw, error_mw)
        finding = f"moves the balance or a limit by more than {_ALLOWED_MW:g} MW"
        return self._vote(not error_mw <= _ALLOWED_MW, finding, **addends)

    def _vote(self, is_inaccurate: bool, finding: str, **addends: Floats) -> Arrays:
        """Returns the totals of `addends`, which share the vote's messages."""
        totals = self._sums.total(_PHASE, {"inaccurate": np.array(is_inaccurate), **addends})
        if totals["inaccurate"]:
            raise self._refusal(finding)
        return totals

    def _refusal(self, finding: str) -> InaccurateSumsError:
        sigma = self._federation.noise_sigma
        fix = f"Lower `noise.sigma` from {sigma:g}" if sigma else "Set `noise.sigma`, say to 2"
        if self._federation.sharing == "aac-fixed":
            fix += ", or lower `consensus.tolerance`"
        return InaccurateSumsError(
            f"The noise that hides each ISO's part of a sum did not cancel well enough: what is "
            f"left of it {finding}. {fix}, or use `protocol: secure-sum`, whose sums are exact."
        )


def _values(limits: Limits, states: Floats) -> dict[str, LimitedValues]:
    return limits.describe(states, multipliers=np.zeros((len(limits), 1)))


def _largest(errors: Floats) -> float:
    return float(np.abs(errors).max(initial=0.0))
