"""A case's DC lines, both at their schedule and free within their limits."""

import numpy as np

from ccopf_agents.devices.dc_lines.device import DcLines
from ccopf_agents.model.arrays import Bools, Floats, Ints
from ccopf_agents.study.cases.tables import Rows


def scheduled_draw_mw(dcline: Rows, numbers: Ints, live: Bools) -> Floats:
    """What the lines take from each of the buses `numbers`."""
    from_at, to_at = (dcline.bus_rows(end, numbers) for end in ("fbus", "tbus"))
    flowing = dcline.in_service() & live[from_at] & live[to_at]
    dcline.require_finite(flowing, "Pf", "Pt")
    gains = (dcline["Pt"] > dcline["Pf"]) | (dcline["loss0"] < 0) | (dcline["loss1"] < 0)
    dcline.refuse(flowing & gains, "would deliver more than it is sent. Give losses of 0 or more.")
    draw = np.zeros(len(numbers))
    np.add.at(draw, from_at[flowing], dcline["Pf"][flowing])
    np.subtract.at(draw, to_at[flowing], dcline["Pt"][flowing])
    return draw


def controllable_lines(dcline: Rows, live_buses: Ints) -> DcLines:
    """The lines in service. One without usable limits gets its schedule as both."""
    start, end = dcline.integers("fbus"), dcline.integers("tbus")
    flowing = dcline.in_service() & np.isin([start, end], live_buses).all(axis=0) & (start != end)
    loss_mw, loss_fraction = dcline["loss0"], dcline["loss1"]
    with np.errstate(all="ignore"):
        least, most = (_flow_at(dcline[end], loss_mw, loss_fraction) for end in ("Pmin", "Pmax"))
        is_finite = np.isfinite(least) & np.isfinite(most) & np.isfinite(loss_mw)
        free = is_finite & (least < most) & (loss_fraction < 1)
        free |= (dcline["Pmin"] == dcline["Pmax"]) & (least == most) & np.isfinite(most)
        free |= least > most  # Kept, so that a study that would use them can refuse them.
        scheduled_loss_mw = dcline["Pf"] - dcline["Pt"]
    return DcLines(
        name=np.array([f"DC line {row + 1}" for row in range(len(dcline))], dtype=str),
        from_bus=start,
        to_bus=end,
        min_mw=np.where(free, least, dcline["Pf"]),
        max_mw=np.where(free, most, dcline["Pf"]),
        loss_mw=np.where(free, loss_mw, scheduled_loss_mw),
        loss_fraction=np.where(free, loss_fraction, 0.0),
    ).take(flowing)


def _flow_at(limit_mw: Floats, loss_mw: Floats, loss_fraction: Floats) -> Floats:
    """What is sent at a limit. As in MATPOWER, a negative one is on the power at the to-bus."""
    beyond_loss_mw = limit_mw + loss_mw
    sent_mw = np.where(beyond_loss_mw < 0, beyond_loss_mw, beyond_loss_mw / (1 - loss_fraction))
    return np.where(limit_mw < 0, sent_mw, limit_mw)
