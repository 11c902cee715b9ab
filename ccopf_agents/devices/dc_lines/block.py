"""DC lines in the problem. Both ends of a line between regions schedule it, as twins.

A lossy line has an element for each way in which it can run, whose output is what is sent that
way. Any other line has one element, whose output is its flow.
"""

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
    has_backward = (lines.loss_fraction != 0) & (lines.min_mw < 0)
    has_forward = ~has_backward | (lines.max_mw > 0)
    is_backward, line_of = np.nonzero([has_forward, has_backward])
    ways = lines.take(line_of)
    sender, receiver = np.where(is_backward, ways.terminals[::-1], ways.terminals)
    limits_mw = np.where(is_backward, [-ways.max_mw, -ways.min_mw], [ways.min_mw, ways.max_mw])
    limits_mw = np.where(has_backward[line_of], np.maximum(limits_mw, 0.0), limits_mw)
    lower_mw, upper_mw = limits_mw[:, :, None] * always

    def results(variables: Variables, x: Floats) -> Results:
        sent_mw = np.zeros((2, len(lines), federation.periods))
        sent_mw[is_backward, line_of] = variables.outputs(x).clip(lower_mw, upper_mw)
        return lines.results_of(*sent_mw)

    sends, receives = np.isin([sender, receiver], own)
    return Block(
        RampedUnits(linear_offers(lower_mw, upper_mw, np.zeros(len(ways)))),
        at_buses(own, receiver, 1 - ways.loss_fraction) - at_buses(own, sender),
        results,
        constant_mw=-at_buses(own, lines.to_bus) @ lines.loss_mw,
        twins=tuple(
            Twin(
                way,
                f"the DC line {str(ways.name[way])!r}",
                b"backward " * int(is_backward[way]) + _describe(ways, way),
                1 if sends[way] else -1,
            )
            for way in np.flatnonzero(sends != receives).tolist()
        ),
    )


def _describe(lines: DcLines, row: int) -> bytes:
    numbers = [getattr(lines, name)[row] for name in lines.columns() if name != "name"]
    return bytes(np.array(numbers, dtype="<f8") + 0.0) + str(lines.name[row]).encode()
