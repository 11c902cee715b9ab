"""How each kind of device enters the problem. Only those who solve load this."""

from collections.abc import Callable
from typing import Any

from ccopf_agents.devices.block import Block
from ccopf_agents.devices.curtailment import block as curtailment
from ccopf_agents.devices.dc_lines import block as dc_lines
from ccopf_agents.devices.shedding import block as shedding
from ccopf_agents.devices.storage import block as storage
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region

_BLOCKS: dict[str, Callable[[Any, Region, Federation], Block]] = {
    "curtailment": curtailment.block,
    "dc_lines": dc_lines.block,
    "shedding": shedding.block,
    "storage": storage.block,
}
"""By `Device.key`."""


def device_blocks(region: Region, federation: Federation) -> dict[str, Block]:
    devices = sorted(region.devices.items())
    return {key: _BLOCKS[key](device, region, federation) for key, device in devices}
