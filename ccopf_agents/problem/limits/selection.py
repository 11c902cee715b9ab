"""Which limits to bring into force or drop, and what to say of one that cannot be met."""

import numpy as np

from ccopf_agents.errors import Shortfall
from ccopf_agents.model.arrays import Bools, Floats

BROKEN_MW = 1e-7
NEARLY_BROKEN = 0.02
WORST_LIMITS = 12
_MANY_ROWS = 128
_LEAST_FADING = 0.1
RELIEF = (
    "Where a flow or a voltage is the cause, `wind.curtailment_cost` and `shedding_cost` give more "
    "ways to relieve it, and a higher `risk.state` narrows its margin."
)


def rows_to_add(excess: Floats, width: Floats, in_force: Bools, most: int = WORST_LIMITS) -> Bools:
    """Which rows to add, given by how much each is broken; all three are limit side × period.

    The worst limits come first, since relieving them relieves many others. A violated limit also
    gets rows where it has little room, which saves a round.
    """
    excess = np.where(in_force, -np.inf, excess)
    worst = excess.max(axis=1, initial=-np.inf)
    violated = np.flatnonzero(worst > BROKEN_MW)
    chosen = np.asarray(in_force.any(axis=1))
    fresh = violated[~chosen[violated]]
    by_severity = np.argsort(-worst[fresh] / np.maximum(width[fresh], 1.0), kind="stable")
    chosen[fresh[by_severity[: max(most, int(chosen.sum()))]]] = True
    if not len(violated):
        chosen[:] = False
    return np.asarray(chosen[:, None] & ~has_room(excess, width))


def pays_to_drop(fading: Bools) -> bool:
    """A dropped row may be violated again and cost steps, which only a large saving is worth."""
    return bool(len(fading) > _MANY_ROWS and fading.mean() >= _LEAST_FADING)


def has_room(excess: Floats, width: Floats) -> Bools:
    """Limit side × period: where a limit is not even nearly broken."""
    return np.asarray(excess <= -NEARLY_BROKEN * np.abs(width)[:, None])


def foreign_shortfall(owner: str, period_index: int) -> Shortfall:
    return Shortfall(f"a limit of {owner}", period_index + 1, None, owner=owner, remedy=RELIEF)
