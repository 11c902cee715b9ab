"""What the parties settle about their devices before they solve, without saying what they have."""

from collections.abc import Callable
from hashlib import sha256
from itertools import count
from typing import NamedTuple

import numpy as np

from ccopf_agents.devices.block import Twin
from ccopf_agents.errors import FederationError, InfeasibleError, Shortfall
from ccopf_agents.model.arrays import Arrays
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.network import Network
from ccopf_agents.model.region import Region
from ccopf_agents.problem.formulation import Formulation, own_range
from ccopf_agents.solvers.groups import SLOW_RAMPS
from ccopf_agents.solvers.pool import Total

_MOST_TWINS = 500
_MOST_ATTEMPTS = 40


class Ready(NamedTuple):
    twins: list[Twin | None]
    """For each pair in the federation: the own twin, placed among all blocks' elements, or None."""
    slowness: int
    """As `groups_of` takes it."""


def formulate(
    region: Region,
    federation: Federation,
    network: Network,
    sum_ranges: Callable[[Arrays], Arrays],
    total: Total,
) -> tuple[Formulation, Ready]:
    """Raises `InfeasibleError` at every party if the own limits of some unit cannot be met."""
    ranges = sum_ranges(own_range(region, federation)) if federation.shares_wind_error else None
    formulation = Formulation(region, federation, network, ranges)
    return formulation, get_ready(formulation, total)


def get_ready(formulation: Formulation, total: Total) -> Ready:
    periods, first, twins = formulation.federation.periods, 0, list[Twin]()
    for block in formulation.blocks.values():
        twins += [twin._replace(element=first + twin.element) for twin in block.twins]
        first += len(block.variables.fixed)
    conflicts = [s for block in formulation.blocks.values() for s in block.conflicts]
    in_conflict = np.isin(np.arange(1, periods + 1), [s.period for s in conflicts])
    addends = {"conflicts": in_conflict, "twin_count": np.array(float(len(twins)))}
    addends["slow_ramps"] = formulation.ports.variables.crossing_periods > SLOW_RAMPS
    totals = total("ready", addends)
    for period_index in np.flatnonzero((totals["conflicts"] > 0) & ~in_conflict).tolist():
        name, period = "a limit of another ISO's own unit or storage", period_index + 1
        conflicts.append(Shortfall(name, period, None, owner="another ISO"))
    if conflicts:
        raise InfeasibleError(conflicts)
    pairs = (round(float(totals["twin_count"])) + 1) // 2
    slowness = int(np.count_nonzero(totals["slow_ramps"]))
    return Ready(_paired(twins, pairs, total) if pairs else [], slowness)


def _paired(twins: list[Twin], pairs: int, total: Total) -> list[Twin | None]:
    """Twins meet in a table, at a place that follows from their description.

    Only sums are opened, so no one learns whose twins stand where. Each adds a signed check value,
    which its twin's cancels. If two pairs take one place, all try again.
    """
    if pairs > _MOST_TWINS:
        reason = f"more than {_MOST_TWINS} DC lines join two regions"
        raise FederationError(f"The run stopped: {reason}.", public_reason=reason)
    size = pairs**2 + 1
    for attempt in count():
        digests = [
            int.from_bytes(sha256(b"%d %b" % (attempt, t.description)).digest()) for t in twins
        ]
        places = np.array([digest % size for digest in digests], dtype=np.int64)
        checks = [t.sign * (1 + (digest >> 224)) for t, digest in zip(twins, digests, strict=True)]
        addends = {
            "twin_places": np.bincount(places, minlength=size).astype(float),
            "twin_checks": np.bincount(places, checks, minlength=size).astype(float),
        }
        totals = total("twins", addends)
        if totals["twin_checks"].any() or attempt == _MOST_ATTEMPTS:
            raise _unmatched(
                [t for t, n in zip(twins, places, strict=True) if totals["twin_checks"][n]]
            )
        if totals["twin_places"].max() == 2:
            break
    own = dict(zip(places.tolist(), twins, strict=True))
    return [own.get(place) for place in np.flatnonzero(totals["twin_places"]).tolist()]


def _unmatched(own: list[Twin]) -> FederationError:
    reason = "a DC line between two regions is missing at one end, or differs between its ends"
    hint = "".join(f" Check {twin.name}." for twin in own)
    return FederationError(
        f"The regions do not fit together: {reason}. Both region files must give it the same name, "
        f"buses, limits and losses.{hint}",
        public_reason=reason,
    )
