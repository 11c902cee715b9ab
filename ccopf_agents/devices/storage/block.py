"""Storage in the problem."""

import numpy as np

from ccopf_agents.devices.block import Block, at_buses
from ccopf_agents.devices.storage.device import Storage
from ccopf_agents.devices.storage.variables import Stores
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.device import Results
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region


def block(storage: Storage, region: Region, federation: Federation) -> Block:
    stores = Stores(storage, federation.periods, federation.period_hours)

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

    return Block(stores, at_buses(region.buses.number, storage.bus), results)
