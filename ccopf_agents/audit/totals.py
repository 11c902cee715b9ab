"""What the totals and decisions of `secure-sum` tell about the others, without the map."""

from collections.abc import Iterator

import numpy as np

from ccopf_agents.audit.claims import Estimate
from ccopf_agents.audit.view import View
from ccopf_agents.problem.formulation import firm_wind_mw
from ccopf_agents.solvers.coordinator import TYPICAL_MW


def total_demand(view: View) -> Iterator[Estimate]:
    """The first supply rows are demand less the wind and a start that follows no profile."""
    periods, wind_mw = view.federation.periods, firm_wind_mw(view.federation)
    if view.root:
        method = "the first step's balance of supply, compared with the own load's shape"
        fits = [view.fit_profile(view.root.opened("restart")["rows"][:periods] + wind_mw)]
    else:
        # Under wire version 1, the first prices were inversely proportional to large rows' sizes.
        method = "the first step's prices, compared with the own load's shape"
        first = view.decisions("restart", required=True)[0]
        shares = first["multipliers"][:periods] / first["price"]
        known = (shares > 0) & (shares < 1 - 1e-9)
        size_mw = TYPICAL_MW / np.where(known, shares, 1.0)
        turns = np.append(np.quantile(view.own_load_mw, np.linspace(0, 1, 49)), np.inf)
        rows = [np.where(view.own_load_mw >= turn, size_mw, -size_mw) for turn in turns]
        fits = [view.fit_profile(row_mw + wind_mw, known) for row_mw in rows]
    if likely := [fit for fit in fits if fit and fit.load_mw.sum() > view.own_load_mw.sum()]:
        load_mw = min(likely, key=lambda fit: fit.misfit_mw).load_mw - view.own_load_mw
        yield Estimate("demand", view.others, load_mw, "The others' total demand", method)


def total_cost(view: View) -> Estimate:
    results = list(view.results.values())
    cost = np.array([results[0].objective - sum(result.own_cost for result in results)])
    return Estimate(
        "cost", view.others, cost, "The others' total cost", "the total cost less the own cost"
    )


def net_exports(view: View) -> Iterator[Estimate]:
    """Of all others together, and of each whose tie lines all end in the coalition."""
    export_mw = {name: np.zeros(view.federation.periods) for name in view.others}
    for name, result in view.results.items():
        region = view.insiders[name].region
        ends = zip(region.branches.from_bus, region.branches.to_bus, strict=True)
        for (start, end), flow_mw in zip(ends, result.flows.value, strict=True):
            for bus, sign in (start, 1.0), (end, -1.0):
                if (owner := region.far_buses.get(bus)) in export_mw:
                    export_mw[owner] += sign * flow_mw
    method = "the flows on the own tie lines"
    total_mw = np.sum(list(export_mw.values()), axis=0)
    yield Estimate("export", view.others, total_mw, "The others' total net export", method)
    is_other = np.isin(view.federation.members, view.others)
    for name, outline in view.gathered("outline").items():
        if name in export_mw and len(export_mw) > 1 and not outline["tie_counts"][is_other].any():
            yield Estimate("export", (name,), export_mw[name], f"The net export of {name}", method)


def marginal_slopes(view: View) -> Estimate:
    """Where a unit with a linear cost is marginal and no line binds, the price is its cost."""
    prices = np.sort(next(iter(view.results.values())).energy_price)
    prices = prices[np.diff(prices, prepend=0.0) > 1e-4 * np.abs(prices)]
    own_slopes = np.concatenate([f.ports.variables.linear for f in view.formulations.values()])
    prices = prices[~np.isclose(prices[:, None], own_slopes, rtol=1e-4).any(axis=1)]
    quantity = "Linear costs of marginal units, unnamed"
    return Estimate("slopes", view.others, prices[:, None], quantity, "they are the energy prices")
