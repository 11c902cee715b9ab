"""Storage in the problem."""

import numpy as np

from ccopf_agents.devices.block import Block, at_buses
from ccopf_agents.devices.storage.chained import ChainedStores
from ccopf_agents.devices.storage.device import Storage
from ccopf_agents.devices.storage.variables import Stores
from ccopf_agents.errors import Shortfall
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.device import Results
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.offers import NO_ROOM_MW
from ccopf_agents.model.region import Region


def block(storage: Storage, region: Region, federation: Federation) -> Block:
    kind = Stores if np.isnan(storage.end_mwh).any() else ChainedStores
    stores = kind(storage, federation.periods, federation.period_hours)

    def results(_: object, x: Floats) -> Results:
        charge_mw, discharge_mw, gained_mwh = stores.schedule(x)
        # Where cycling neither costs nor loses anything, the solver leaves some of it by chance.
        is_free = (storage.charge_efficiency * storage.discharge_efficiency == 1) & (
            storage.cost == 0
        )
        cycled_mw = is_free[:, None] * np.minimum(charge_mw, discharge_mw)
        charge_mw, discharge_mw = charge_mw - cycled_mw, discharge_mw - cycled_mw
        energy_mwh = storage.start_mwh[:, None] + gained_mwh
        return {"charge_mw": charge_mw, "discharge_mw": discharge_mw, "energy_mwh": energy_mwh}

    buses = at_buses(region.buses.number, storage.bus)
    return Block(stores, buses, results, conflicts=_out_of_reach(storage, region, federation))


def _out_of_reach(
    storage: Storage, region: Region, federation: Federation
) -> tuple[Shortfall, ...]:
    """The last levels that full power over the whole horizon would not reach."""
    most_mwh = storage.power_mw * federation.periods * federation.period_hours
    gain_mwh = storage.end_mwh - storage.start_mwh
    missing_mwh = np.maximum(
        gain_mwh - most_mwh * storage.charge_efficiency,
        -gain_mwh - most_mwh / storage.discharge_efficiency,
    )
    remedy = "Bring its `final_mwh` nearer to its `initial_mwh`, or raise its `power_mw`."
    return tuple(
        Shortfall(
            f"the final level of storage {name!r}",
            federation.periods,
            mwh,
            "MWh",
            region.name,
            remedy,
        )
        for name, mwh in zip(storage.name.tolist(), missing_mwh.tolist(), strict=True)
        if mwh > NO_ROOM_MW
    )
