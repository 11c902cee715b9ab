"""Power that a schedule gets rid of on purpose, as far as one ISO can see it."""

from collections.abc import Iterator

import numpy as np

from ccopf_agents.accounts.account import Account
from ccopf_agents.devices.dc_lines.device import DcLines
from ccopf_agents.model.arrays import Bools, Floats, Ints
from ccopf_agents.model.device import NOTICEABLE_MW, in_periods

_NO_PRICE = 1e-4
"""$/MWh."""


def waste_remarks(account: Account) -> Iterator[str]:
    yield from _dumped(account)
    lines = account.region.devices.get(DcLines.key)
    if isinstance(lines, DcLines) and lines.loss_fraction.any():
        yield from _burnt_in_circles(account, lines)


def _dumped(account: Account) -> Iterator[str]:
    """Under `slack`, the surplus beyond what covers a shortfall of the wind."""
    federation, buses = account.federation, account.region.buses
    if federation.balancing != "slack" or not buses.is_reference.any():
        return
    dumped_mw = account.surplus_mw + federation.wind.total_error_band_mw(federation.risk_balance)[0]
    # While power has a price, none is spare: the rest is the wind's effect on the AC losses.
    is_dumped = (dumped_mw > NOTICEABLE_MW) & (account.result.energy_price < _NO_PRICE)
    if is_dumped.any():
        when = in_periods(is_dumped, federation.calendar)
        yield (
            f"Power is dumped at the reference bus {buses.number[buses.is_reference][0]} "
            f"{when}: {account.over_time(dumped_mw[is_dumped]):,.3f} MWh in all. "
            "`balancing: slack` allows that, at a price of 0, where bids are 0 or negative or "
            "where wind and minimum outputs exceed the load. Under `balancing: shared`, supply "
            "must equal demand."
        )


def _burnt_in_circles(account: Account, lines: DcLines) -> Iterator[str]:
    """A circle that closes over an AC network may relieve a limit. It counts only at no price."""
    flow_mw, branches = account.result.devices[lines.key]["flow_mw"], account.region.branches
    is_losing = lines.loss_fraction[:, None] * np.abs(flow_mw) > NOTICEABLE_MW
    ends = np.hstack([lines.terminals, [branches.from_bus, branches.to_bus]])
    all_ends = _with_neighbours_as_one_bus(account, ends)
    all_flows_mw = np.vstack([flow_mw, account.result.flows.value])
    at_line = np.isin(account.region.buses.number, lines.terminals)
    has_no_price = account.price[at_line].min(axis=0) < _NO_PRICE
    burns = np.zeros_like(is_losing)
    for period in np.flatnonzero(is_losing.any(axis=0)):
        if has_no_price[period]:
            on_circle = _on_circles(all_ends, all_flows_mw[:, period])
        else:
            on_circle = _on_circles(lines.terminals, flow_mw[:, period])
        burns[:, period] = is_losing[:, period] & on_circle[: len(lines)]
    if burns.any():
        names = [repr(name) for name in lines.name[burns.any(axis=1)].tolist()]
        when = in_periods(np.asarray(burns.any(axis=0)), account.federation.calendar)
        yield (
            f"Power runs in a circle over the DC line{'s' * (len(names) > 1)} {', '.join(names)} "
            f"{when}. What the losses burn is free at a price "
            "of 0, and earns money at a negative price."
        )


def _with_neighbours_as_one_bus(account: Account, buses: Ints) -> Ints:
    """Each far bus whose ISO is known here gets a negative number that stands for that ISO."""
    region, members, merged = account.region, account.federation.members, buses.copy()
    if len(members) == 2:
        merged[~np.isin(buses, region.buses.number)] = -1
    else:
        for bus, owner in region.far_buses.items():
            merged[buses == bus] = -1 - members.index(owner)
    return merged


def _on_circles(ends: Ints, flow_mw: Floats) -> Bools:
    """Whether flows lead from each link's one end to its other, and back."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    buses, nodes = np.unique(ends, return_inverse=True)
    start, end = np.where(flow_mw < 0, nodes[::-1], nodes)
    runs = np.abs(flow_mw) > NOTICEABLE_MW
    graph = sparse.coo_array((runs[runs], (start[runs], end[runs])), shape=(len(buses),) * 2)
    _, piece = connected_components(graph, connection="strong")
    return np.asarray(piece[start] == piece[end])
