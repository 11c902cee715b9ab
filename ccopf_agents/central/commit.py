"""An optimised commitment with all regions' data in one process."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ccopf_agents.central.alone import EachAlone
from ccopf_agents.central.party import OnlyParty
from ccopf_agents.central.split import split_result
from ccopf_agents.errors import InputError
from ccopf_agents.model.federation import BLOCK_SOLVER, Federation, ProtocolName
from ccopf_agents.model.network import build_network
from ccopf_agents.model.region import Region, merge_regions
from ccopf_agents.model.result import RegionResult
from ccopf_agents.problem.balances import Balances
from ccopf_agents.problem.commitment.search import Search


def commit_centrally(
    federation: Federation, regions: Sequence[Region], solver: str | None, *, alone: bool
) -> dict[str, RegionResult]:
    """The only party's turn is one MILP over the whole grid. With `block`, the ISOs take turns."""
    if solver == BLOCK_SOLVER and not alone:
        return _by_turns(replace(federation, protocol=ProtocolName("secure-sum")), regions)
    if solver is not None:
        raise InputError(
            f"`--solver {solver}` cannot decide a commitment{' for each ISO alone' * alone}. "
            "Leave it out."
        )
    merged = merge_regions(regions)
    party = OnlyParty(build_network(merged, federation.power_flow), regions)
    search = Search(party, merged, federation, partial(EachAlone, regions) if alone else Balances)
    return split_result(search.run(), merged, regions, federation)


def _by_turns(federation: Federation, regions: Sequence[Region]) -> dict[str, RegionResult]:
    from ccopf_agents.exchange.graph import Graph
    from ccopf_agents.exchange.memory import run_in_threads
    from ccopf_agents.protocols.run import run_protocol

    by_name = {region.name: region for region in regions}
    return run_in_threads(
        Graph(federation.members, federation.links),
        lambda channel: run_protocol(by_name[channel.name], federation, channel),
    )
