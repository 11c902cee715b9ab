"""DC lines in the problem. Both ends of a line between regions schedule it, as twins."""

import numpy as np

from ccopf_agents.devices.block import Block, Twin, at_buses
from ccopf_agents.devices.dc_lines.device import DcLines
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.device import Results
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.offers import linear_offers
from ccopf_agents.model.region import Region
from ccopf_agents.solvers.ramped_units import RampedUnits
from ccopf_agents.solvers.variables import Variables


def block(lines: DcLines, region: Region, federation: Federation) -> Block:
    own, always = region.buses.number, np.ones(federation.periods)
    bounds_mw = np.outer(lines.min_mw, always), np.outer(lines.max_mw, always)
    arrives = 1 - lines.loss_fraction

    def results(variables: Variables, x: Floats) -> Results:
        flow_mw = variables.outputs(x).clip(*bounds_mw)
        delivered_mw = arrives[:, None] * flow_mw - lines.loss_mw[:, None]
        return {"flow_mw": flow_mw, "delivered_mw": delivered_mw}

    sends, receives = np.isin(lines.terminals, own)
    return Block(
        RampedUnits(linear_offers(*bounds_mw, np.zeros(len(lines)))),
        at_buses(own, lines.to_bus, arrives) - at_buses(own, lines.from_bus),
        results,
        constant_mw=-at_buses(own, lines.to_bus) @ lines.loss_mw,
        twins=tuple(
            Twin(
                row,
                f"the DC line {str(lines.name[row])!r}",
                _describe(lines, row),
                1 if sends[row] else -1,
            )
            for row in np.flatnonzero(sends != receives).tolist()
        ),
    )


def _describe(lines: DcLines, row: int) -> bytes:
    numbers = [getattr(lines, name)[row] for name in lines.columns() if name != "name"]
    return bytes(np.array(numbers, dtype="<f8") + 0.0) + str(lines.name[row]).encode()
