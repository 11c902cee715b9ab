"""`secure-sum` as the rest of the program knows it, and the limits of its secrecy."""

from collections.abc import Sequence

from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region
from ccopf_agents.protocols.entry import ProtocolEntry, Run
from ccopf_agents.protocols.secure_sum.disclosures import DISCLOSURES, RETIRED
from ccopf_agents.protocols.secure_sum.estimate import estimates


def _caveats(federation: Federation) -> list[str]:
    if len(federation.members) == 2:
        return ["With two ISOs a sum hides nothing: subtracting one's own part leaves the other's."]
    return []


def _region_caveats(regions: Sequence[Region]) -> list[str]:
    generating = [r.name for r in regions if (r.generators.p_max_mw > r.generators.p_min_mw).any()]
    if len(regions) < 3 or len(generating) not in (1, 2):
        return []
    if len(generating) == 1:
        return [f"Only {generating[0]} has generators to dispatch, so a sum hides nothing of them."]
    names = " and ".join(generating)
    return [f"Only {names} have generators to dispatch, so a sum hides nothing between the two."]


def _load(_: Federation) -> Run:
    from ccopf_agents.protocols.secure_sum.protocol import run

    return run


SECURE_SUM = ProtocolEntry(
    load=_load,
    settings=("roles",),
    disclosures=DISCLOSURES,
    retired=RETIRED,
    caveats=_caveats,
    region_caveats=_region_caveats,
    estimates=estimates,
)
