"""Curtailment in the problem. An element's output is the power that its farm holds back."""

import numpy as np

from ccopf_agents.devices.block import Block, at_buses
from ccopf_agents.devices.curtailment.device import Curtailment
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.device import Results
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.offers import linear_offers, without_rounding
from ccopf_agents.model.region import Region
from ccopf_agents.solvers.ramped_units import RampedUnits
from ccopf_agents.solvers.variables import Variables


def block(curtailment: Curtailment, region: Region, federation: Federation) -> Block:
    wind = federation.wind
    farms = [wind.names.index(name) for name in curtailment.farm.tolist()]
    forecast_mw = (wind.capacity_mw[:, None] * wind.forecast)[farms]

    def results(own: Variables, x: Floats) -> Results:
        curtailed_mw = without_rounding(own.outputs(x), forecast_mw)
        return {"forecast_mw": forecast_mw, "curtailed_mw": curtailed_mw}

    return Block(
        RampedUnits(linear_offers(np.zeros_like(forecast_mw), forecast_mw, curtailment.cost)),
        -at_buses(region.buses.number, curtailment.bus),
        results,
        mvar_per_mw=wind.mvar_per_mw[farms, None],
    )
