"""Undo the masks of `te`: costs, capacities, ramps and dispatch from an ISO's shared block."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ccopf_agents.audit.claims import Segments
from ccopf_agents.audit.view import RecordEndedError, View
from ccopf_agents.model.arrays import Floats
from ccopf_agents.protocols.te.masked_program import MaskedBlock

_ZERO_MW = 1e-6


def unmask_blocks(view: View) -> Iterator[Segments]:
    blocks = {name: MaskedBlock.unpack(sent) for name, sent in view.gathered("blocks").items()}
    ends = np.cumsum([len(block.linear) for block in blocks.values()])
    optimum = np.full(ends[-1], np.nan)
    with suppress(RecordEndedError):
        optimum = view.opened("optimum")["masked_optimum"]
    for (name, block), masked_x in zip(blocks.items(), np.split(optimum, ends), strict=False):
        if name in view.others and (inverse := _plain_inverse(block)) is not None:
            yield _unmask(view, name, block, inverse, masked_x)


def without_reserves(view: View, lower_mw: Floats, upper_mw: Floats) -> tuple[Floats, Floats]:
    """Segments' bounds before shared balancing narrowed each unit in proportion to its range."""
    if view.ranges is None:
        return lower_mw, upper_mw
    up_mw, down_mw = (side_mw[0] for side_mw in view.federation.reserves_mw)
    # Only a unit's first segment starts anywhere but at 0.
    is_first = (np.abs(lower_mw) > _ZERO_MW) | (np.arange(len(lower_mw)) == 0) | (not down_mw)
    unit = np.cumsum(is_first) - 1
    room_mw = np.bincount(unit, upper_mw - lower_mw)[unit]
    share = room_mw / (view.ranges["range_mw"][0] - down_mw - up_mw)
    return lower_mw - is_first * share * down_mw, upper_mw + np.roll(is_first, -1) * share * up_mw


def _plain_inverse(block: MaskedBlock) -> Floats | None:
    """(φM)⁻¹, if the first rows are bounds of segments with a variable in every period."""
    periods, _, variables = block.coefficients.shape
    if not variables or variables % periods:
        return None
    with suppress(np.linalg.LinAlgError):
        inverse = np.linalg.inv(block.rows[:variables])
        supply = block.coefficients[:, 0] @ inverse
        is_due = np.tile(np.eye(periods, dtype=bool), variables // periods)
        if (supply[is_due] < 0).all() and (np.abs(supply[~is_due]) < -1e-6 * supply.min()).all():
            return np.asarray(inverse, dtype=float)
    return None


def _unmask(
    view: View, name: str, block: MaskedBlock, inverse: Floats, masked_x: Floats
) -> Segments:
    """The capacity rows are φM and the supply rows −KM, where K is public: that gives φ."""
    periods, variables = view.federation.periods, len(masked_x)
    factors = -1 / (block.coefficients[:, 0].sum(axis=0) @ inverse)
    # A segment is the same in all periods, so the columns of M⁻¹ for the first will do.
    first = (inverse * factors)[:, ::periods]
    lower_mw, upper_mw = without_reserves(
        view, *((bound[:variables] / factors)[::periods] for bound in (block.lower, block.upper))
    )

    # A unit's first ramp row holds minus its factor for each of the unit's segments.
    ramp_mw = np.full(len(lower_mw), np.inf)
    ramp_rows = slice(variables, None, max(periods - 1, 1))
    for row, bound in zip(block.rows[ramp_rows] @ first, block.upper[ramp_rows], strict=True):
        ramp_mw[row < row.min() / 2] = bound / -row.min()

    return Segments(
        owner=name,
        lower_mw=lower_mw,
        upper_mw=upper_mw,
        slope=block.linear @ first,
        curvature=((block.hessian @ first) * first).sum(axis=0),
        ramp_mw=ramp_mw,
        output_mw=(block.rows[:variables] @ masked_x / factors).reshape(-1, periods),
    )
