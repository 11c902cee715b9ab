"""A party's part of the Schur complement A·H⁻¹·Aᵀ, where each coupling row is in one period.

Ramps and storage tie every period to every other, but most such ties are faint. So the periods are
put into groups, and in each group every port's tie to the next period is left out where it is
weakest. Only neighbouring groups stay joined, and the matrix grows in proportion to the horizon.
That bends the Newton direction a little, and changes no constraint.
"""

import numpy as np

from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.model.variables import Response
from ccopf_agents.solvers.band import Band


def schur_band(by_port: Floats, period: Ints, groups: list[Ints], response: Response) -> Band:
    spans = [(int(period[group[0]]), int(period[group[-1]])) for group in groups]
    carry, ports = response.carry.copy(), np.arange(by_port.shape[1])
    for first, last in spans[1:-1]:
        carry[first - 1 + carry[first - 1 : last + 1].argmin(axis=0), ports] = 0.0

    band, arriving, counts = Band([], []), by_port[:0], np.bincount(period).tolist()
    for group, (first, last) in zip(groups, spans, strict=True):
        rows, own_period = by_port.take(group, axis=0), period[group]
        now, carried, later = (
            rows * part.take(own_period, axis=0)
            for part in (response.diagonal, response.earlier, response.later)
        )
        if band.blocks:
            passed = np.ones((last - first + 1, len(ports)))
            np.multiply.accumulate(carry[first:last], out=passed[1:])
            band.joins.append((later * passed.take(own_period - first, axis=0)) @ arriving.T)
        block, end = np.zeros((len(group), len(group))), 0
        for t in range(first, last + 1):
            start, end = end, end + counts[t]
            np.matmul(later[start:end], carried[:start].T, out=block[start:end, :start])
            np.matmul(now[start:end], rows[start:end].T, out=block[start:end, start:end])
            carried[:end] *= carry[t]
        band.blocks.append(block)
        arriving = carried
    return band
