"""Every method, applied to one view. Nothing here or below opens a run folder."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import get_args

from ccopf_agents.audit import grid, totals
from ccopf_agents.audit.claims import Claims, Estimate
from ccopf_agents.audit.mapped.attempt import attempt_with_map
from ccopf_agents.audit.mapped.grid_map import GridMap
from ccopf_agents.audit.private_sums import estimate_addends
from ccopf_agents.audit.result import AS_SENT, Kind, Learned, NotTried
from ccopf_agents.audit.unmask import unmask_blocks
from ccopf_agents.audit.view import RecordEndedError, View
from ccopf_agents.errors import InfeasibleError
from ccopf_agents.exchange.channel import Arrays
from ccopf_agents.protocols.disclosures import Disclosure, Protection
from ccopf_agents.protocols.secure_sum.disclosures import FIRST_RELEASE
from ccopf_agents.protocols.table import disclosures_in_run

_UNMASKING: dict[Kind, str] = {
    "costs": "the mask is undone by way of the balance of supply, whose form is known",
    "curvatures": "the mask is undone by way of the balance of supply, whose form is known",
    "capacities": "the masked limits, with the mask undone",
    "ramps": "the masked ramp limits, with the mask undone",
    "dispatch": "the masked optimum, with the mask undone",
}


def reconstruct(view: View, grid_map: GridMap | None = None) -> Claims:
    claims = Claims(dict.fromkeys(get_args(Kind), _not_tried("the run ended too early")))
    with _as_far_as_recorded():
        if view.federation.protocol == "te":
            _attempt_te(view, claims)
        elif view.federation.protocol == "secure-sum":
            _attempt_secure_sum(view, grid_map, claims)
        else:
            _attempt_plug_in(view, claims)
    if grid_map:
        claims.methods["network"] = "given by the map"
    else:
        del claims.methods["curvatures"]
    today = disclosures_in_run(view.federation.protocol, view.declared_arrays)
    for entry in FIRST_RELEASE if view.is_first_release else today:
        if entry.readers not in ("tie partner", "none"):
            counts = _numbers_opened(view, entry)
            claims.as_sent += [
                Learned(meaning, AS_SENT, counts[array])
                for array, meaning in entry.arrays.items()
                if counts[array]
            ]
    return claims


def _not_tried(reason: str) -> NotTried:
    return NotTried(f"not tried: {reason}")


def _as_far_as_recorded() -> suppress:
    return suppress(RecordEndedError, InfeasibleError)


def _attempt_te(view: View, claims: Claims) -> None:
    with _as_far_as_recorded():
        claims.segments += unmask_blocks(view)
        untried = _not_tried("the method needs plain generators; the masks are no stronger")
        claims.methods |= _UNMASKING if claims.segments else dict.fromkeys(_UNMASKING, untried)
    with _as_far_as_recorded():
        grid.from_masked_network(view, claims)
        claims.methods["loads"] = "flows on the lines found, from the published angles and voltages"
    for name, addend in estimate_addends(view).items():
        if addend.sees_all_inputs:
            quantity = f"The demand of {name}, less its fixed units"
            method = f"PP-AAC: {addend.method}"
            claims.estimates.append(
                Estimate("net demand", (name,), addend.demand_mw, quantity, method)
            )


def _attempt_secure_sum(view: View, grid_map: GridMap | None, claims: Claims) -> None:
    is_linear = view.federation.power_flow != "ac"
    if not grid_map:
        claims.methods["costs"] = claims.methods["capacities"] = _not_tried("needs --with-map")
    if not is_linear:
        claims.methods = dict.fromkeys(claims.methods, _not_tried("needs a linear power flow"))
    claims.methods["ramps"] = _not_tried("no method finds them")
    with _as_far_as_recorded():
        grid.from_equivalents(view, claims)
    with _as_far_as_recorded():
        claims.estimates += totals.total_demand(view)
    claims.estimates += [totals.total_cost(view), totals.marginal_slopes(view)]
    if is_linear:
        claims.estimates += totals.net_exports(view)
        if grid_map:
            attempt_with_map(view, grid_map, claims)


def _attempt_plug_in(view: View, claims: Claims) -> None:
    """Only the joint power flow after it, if there was one, has a form that is known here."""
    untried = _not_tried(f"no method reads the messages of {view.federation.protocol}")
    claims.methods = dict.fromkeys(claims.methods, untried)
    grid.from_equivalents(view, claims)


def _numbers_opened(view: View, entry: Disclosure) -> Counter[str]:
    readers = [view.root or next(iter(view.insiders.values()))]
    if entry.readers == "owner":
        readers = list(view.insiders.values())
    elif view.roles and entry.readers in view.roles._fields:
        readers = [
            i for i in view.insiders.values() if i.name == getattr(view.roles, entry.readers)
        ]
    opened: Iterable[Arrays] = (
        payload.arrays()
        for reader in readers
        for phase in entry.phases
        for payload in reader.payloads("kept", phase)
    )
    is_secure_sum = entry.protection == Protection.SUM
    if entry.readers == "all" and (entry.made_by or is_secure_sum):
        opened = (arrays for _, arrays in view.told(*entry.phases))
    elif entry.readers == "receiver":
        heard = (p for i in view.insiders.values() for p in i.payloads("received", *entry.phases))
        opened = (p.arrays() for p in heard if view.insiders.keys().isdisjoint(p.peers))
    counts = Counter[str]()
    for arrays in opened:
        for key, array in arrays.items():
            counts[key.split(".")[0]] += array.size
    return counts
