"""A party's part of the Schur complement A·H⁻¹·Aᵀ, where each coupling row is in one period.

Ramps and storage tie every period to every other, but most such ties are faint. So the periods are
put into groups, and in each group every port's tie to the next period is left out where it is
weakest. Only neighbouring groups stay joined, and the matrix grows in proportion to the horizon.
That bends the Newton direction a little, and changes no constraint.
"""

from typing import NamedTuple

import numpy as np

from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.solvers.band import Band


class Response(NamedTuple):
    """H⁻¹ between the outputs of one port in two periods. Each array is period × port.

    For s < t it is earlier[s] · carry[s] ⋯ carry[t − 1] · later[t]. Between ports it is 0.
    """

    diagonal: Floats
    earlier: Floats
    carry: Floats
    later: Floats


def schur_within_periods(
    by_port: Floats, period: Ints, groups: list[Ints], inverse: Floats
) -> Band:
    """For ports with no tie between periods. `inverse` is H⁻¹ of each output, as period × port."""
    band = Band.zeros([len(group) for group in groups])
    for block, group in zip(band.blocks, groups, strict=True):
        rows, own_period = by_port.take(group, axis=0), period[group]
        np.matmul(rows * inverse.take(own_period, axis=0), rows.T, out=block)
        block *= own_period[:, None] == own_period
    return band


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
