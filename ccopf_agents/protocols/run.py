"""The entry to every protocol."""

from ccopf_agents.exchange.channel import Channel
from ccopf_agents.exchange.graph import Graph
from ccopf_agents.exchange.pairwise import StaticKeys
from ccopf_agents.exchange.peers import Peers
from ccopf_agents.exchange.secure_sum import SecureSum
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import RegionResult
from ccopf_agents.protocols.opening import open_protocol
from ccopf_agents.protocols.secure_sum.roles import root_of
from ccopf_agents.protocols.table import protocol_named


def run_protocol(
    region: Region, federation: Federation, channel: Channel, static_keys: StaticKeys | None = None
) -> RegionResult:
    """One ISO's run. If the study is infeasible, every ISO raises `InfeasibleError`."""
    run = protocol_named(federation.protocol).load(federation)
    peers = Peers(channel, Graph(federation.members, federation.links))
    channel.begin_step("open")
    keys, boundary = open_protocol(region, federation, peers, static_keys)
    sums = SecureSum(peers, keys, root_of(federation))
    return run(region, federation, peers, sums, boundary)


def preload(federation: Federation | None = None) -> None:
    """Import what a run would import late, so that forked agents need not each do it.

    Without a federation, that is what every run needs.
    """
    import numpy.random  # noqa: F401
    import scipy.special  # noqa: F401

    import ccopf_agents.problem.dispatch  # noqa: F401

    if federation:
        protocol_named(federation.protocol).load(federation)
