"""What an ISO's entry in summary.json says of its result."""

from dataclasses import replace
from typing import Any

from ccopf_agents.accounts.account import Account
from ccopf_agents.accounts.limits import binding, limits_of
from ccopf_agents.accounts.units import unit_accounts
from ccopf_agents.accounts.waste import waste_remarks
from ccopf_agents.devices.table import DEVICES
from ccopf_agents.run_folder.result_files import schedule_digests
from ccopf_agents.run_folder.summary import AgentSummary, BindingLimit


def with_result(own: AgentSummary, account: Account) -> AgentSummary:
    result = account.result
    totals: dict[str, Any] = {name: 0.0 for kind in DEVICES.values() for name in kind.totals}
    remarks: list[str] = []
    for key, device in account.region.devices.items():
        for name, column in device.totals.items():
            totals[name] += account.over_time(result.devices[key][column])
        remarks += device.remarks(result.devices[key], account.federation.calendar)
    digests = schedule_digests(account.region, result)
    return replace(
        own,
        own_cost=float(result.own_cost),
        reserve_cost=account.reserve_cost,
        uncovered_costs=_uncovered_costs(account),
        export_mwh=account.over_time(account.export_mw),
        losses_mwh=account.over_time(account.losses_mw),
        lowest_price=float(account.price.min()),
        highest_price=float(account.price.max()),
        binding_limits=tuple(
            BindingLimit(limit.name, limit.place, len(limit.binding_periods), limit.saving)
            for limit in binding(limits_of(account, account.federation.members, only_binding=True))
        ),
        remarks=(*remarks, *waste_remarks(account)),
        dispatch_digest=digests.pop("dispatch"),
        table_digests=digests,
        convergence=result.convergence,
        **totals,
    )


def _uncovered_costs(account: Account) -> dict[str, float]:
    if account.result.commitment is None:
        return {}
    losses = enumerate(unit_accounts(account).uncovered_cost.tolist())
    return {account.region.generators.words(row): loss for row, loss in losses if loss}
