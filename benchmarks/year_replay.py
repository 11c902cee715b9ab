"""What a day-ahead schedule would have met under the wind that really blew."""

from collections.abc import Sequence

import numpy as np

from ccopf_agents.model.arrays import Floats
from ccopf_agents.verify.group import Constraints
from ccopf_agents.verify.operation import Operation

_BINDING_MW = 1e-3
_MOVED_MW = 0.01
"""A flow that a farm's whole capacity moves by less than this does not depend on the wind."""


def replay(
    operation: Operation, constraints: Sequence[Constraints], real_errors: Floats
) -> dict[str, int]:
    """Counts over the day, in the linear model of the network. `real_errors` is farm × period."""
    federation, wind = operation.federation, operation.federation.wind
    errors = delivered_errors(operation, real_errors)
    total_mw, (up_mw, down_mw) = (
        wind.capacity_mw @ errors,
        federation.reserves_mw,
    )

    (flows,) = (group for group in constraints if group.kind == "flow")
    responses = np.stack([flows.response(wind, t) for t in range(federation.periods)], axis=2)
    real_mw = flows.value + (responses * errors).sum(axis=1)
    low_mw, high_mw = flows.quantiles(wind)
    binds = np.stack([low_mw - flows.lower, flows.upper - high_mw]) < _BINDING_MW
    binds &= np.abs(responses).max(axis=1) > _MOVED_MW
    breaks = np.stack([flows.lower - real_mw, real_mw - flows.upper]) > flows.tolerance
    return {
        "hours": federation.periods,
        "binding": int(binds.sum()),
        "binding_broken": int((binds & breaks).sum()),
        "hours_overloaded": int(breaks.any(axis=(0, 1)).sum()),
        "hours_short_up": int((-total_mw > up_mw + flows.tolerance).sum()),
        "hours_short_down": int((total_mw > down_mw + flows.tolerance).sum()),
    }


def delivered_errors(operation: Operation, real_errors: Floats) -> Floats:
    """A farm holds back the MW that it was told to curtail, but never gives less than nothing."""
    wind = operation.federation.wind
    scheduled = wind.forecast.copy()
    for region, result in operation.stated.items():
        if curtailment := region.devices.get("curtailment"):
            farms = [wind.names.index(name) for name in curtailment.farm]
            curtailed_mw = result.devices["curtailment"]["curtailed_mw"]
            scheduled[farms] -= curtailed_mw / wind.capacity_mw[farms, None]
    return np.maximum(real_errors, -scheduled)
