"""Whether PP-AAC's sums were accurate enough. The paper has no such step.

Their noise cancels only as far as rounding allows, to about 1e-16 of σ. So each sum is taken once
more as a secure sum, which is exact. That one serves only to measure the error of the first.
"""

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
    """Compares what this ISO made of PP-AAC's totals with the exact totals of its `addends`.

    All ISOs make the same calls, and either all raise `InaccurateSumsError` or none does.
    """

    def __init__(self, region: Region, federation: Federation, sums: SecureSum) -> None:
        self._region, self._federation, self._sums = region, federation, sums
        self._largest_mw = 0.0
        self._errors: dict[str, Floats] = {}
        """By family, element × period: how far a value or its band is from the exact one."""

    def check_ranges(self, addends: Arrays, totals: Arrays) -> None:
        exact = self._sums.total(_PHASE, addends)
        self._check_mw(max(_largest(totals[kind] - exact[kind]) for kind in addends))

    def check_loads(
        self, addends: Arrays, totals: Arrays, limits: Limits, network: Network, local_states: Ints
    ) -> None:
        """The balance, the flows and the voltages, before a solve that they could mislead."""
        exact = self._sums.total(_PHASE, addends)
        self._demand_error_mw = np.abs(totals["demand_mw"] - exact["demand_mw"])
        error_mw = _largest(self._demand_error_mw)
        if error_mw <= _ALLOWED_MW:  # Else the states may be too wild to have margins.
            wind_states = exact["wind_states"][local_states]
            exact_limits = Limits(self._region, self._federation, network, wind_states)
            stated = _values(limits, totals["fixed_states"][local_states])
            for key, true in _values(exact_limits, exact["fixed_states"][local_states]).items():
                self._errors[key] = np.abs(np.subtract(_band(stated[key]), _band(true))).max(axis=0)
                mw_per_unit = limits.families[key].mw_per_unit
                error_mw = max(error_mw, mw_per_unit * _largest(self._errors[key]))
        self._check_mw(error_mw)

    def check_shortage(self, shortage_mw: float) -> None:
        is_unclear = shortage_mw < _CLEAR_SHORTAGE * self._largest_mw
        self._vote(is_unclear, "leaves it open whether the study is feasible")

    def check_cost(self, result: RegionResult) -> None:
        """An error in a bound moves the cost by that bound's price."""
        hours, members = self._federation.period_hours, len(self._federation.members)
        prices, limits = hours * np.abs(result.energy_price), result.limits
        by_limits = sum(np.nansum(limits[k].shadow_price * e) for k, e in self._errors.items())
        own_error = hours * by_limits + prices @ self._demand_error_mw / members
        exact = self._sums.total(
            _PHASE, {"cost": np.array(result.own_cost), "cost_error": np.array(own_error)}
        )
        error = exact["cost_error"] + abs(result.objective - exact["cost"])
        # Costs of both signs may add up to nearly nothing, so the worth of 1 MW is the least scale.
        size = max(abs(float(exact["cost"])), float(prices.sum()), 1.0)
        is_inaccurate = not error <= _ALLOWED_COST * size
        self._vote(is_inaccurate, f"may move the cost by more than {_ALLOWED_COST:g} of itself")

    def _check_mw(self, error_mw: float) -> None:
        self._largest_mw = max(self._largest_mw, error_mw)
        finding = f"moves the balance or a limit by more than {_ALLOWED_MW:g} MW"
        self._vote(not error_mw <= _ALLOWED_MW, finding)

    def _vote(self, is_inaccurate: bool, finding: str) -> None:
        if self._sums.total(_PHASE, {"inaccurate": np.array(is_inaccurate)})["inaccurate"]:
            raise self._refusal(finding)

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


def _band(values: LimitedValues) -> tuple[Floats, Floats, Floats]:
    return values.low, values.value, values.high


def _largest(errors: Floats) -> float:
    return float(np.abs(errors).max(initial=0.0))
