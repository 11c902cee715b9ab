"""What the rest of the program needs to know about a protocol."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import RegionResult
from ccopf_agents.protocols.disclosures import Disclosure

if TYPE_CHECKING:
    from ccopf_agents.exchange.peers import Peers
    from ccopf_agents.exchange.secure_sum import SecureSum
    from ccopf_agents.protocols.opening import Boundary

Run = Callable[[Region, Federation, "Peers", "SecureSum", "Boundary"], RegionResult]
"""One ISO's steps after the opening."""


class Estimate(NamedTuple):
    """What a run would take."""

    binding_limits: int
    """How many flows and voltages are assumed to be at their limit in each period."""
    sent_bytes: float
    """By all ISOs together."""
    agent_bytes: float
    """The peak memory of the largest agent."""


@dataclass(frozen=True)
class ProtocolEntry:
    load: Callable[[Federation], Run]
    """Imports all that it needs. Only agents call this, since it loads the solvers."""
    settings: tuple[str, ...]
    """The fields of `Federation` that only this protocol reads."""
    disclosures: tuple[Disclosure, ...]
    caveats: Callable[[Federation], list[str]]
    """The limits of secrecy that follow from the public data."""
    retired: tuple[Disclosure, ...] = ()
    """What only earlier releases sent. Their logs and records are still read."""
    region_caveats: Callable[[Sequence[Region]], list[str]] = lambda _: []
    """Further limits, which only someone with all regions at hand can see."""
    check: Callable[[Federation, Sequence[Region]], None] = lambda *_: None
    """Raises `InputError` for a run that would fail on this machine, whatever the peers do."""
    estimates: Callable[[Federation, Sequence[Region]], list[Estimate]] = lambda *_: []
    """From the lightest run to a likely one."""
    declared_arrays: Mapping[str, str] = field(default_factory=dict)
    """A plug-in's own, with their meanings. The summary keeps them for hosts that lack it."""
