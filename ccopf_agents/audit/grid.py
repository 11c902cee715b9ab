"""Other regions' lines and loads, from masked equations or from boundary equivalents."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from ccopf_agents.audit.claims import Bus, Claims, Estimate
from ccopf_agents.audit.sparse_rows import Balance, Patch, find_balances
from ccopf_agents.audit.view import RecordEndedError, View
from ccopf_agents.model.arrays import Floats, positions
from ccopf_agents.model.network import ANGLE, factor_network

States = Mapping[Bus, Floats]
"""State × period, or state × farm."""


def from_masked_network(view: View, claims: Claims) -> None:
    """Under `te`, where every bus's state under the loads alone is published."""
    counts = {m: int(sizes["bus_count"]) for m, sizes in view.gathered("network_sizes").items()}
    everywhere = [Bus(name, n) for name, count in counts.items() for n in range(count)]
    masked, far, patches = view.gathered("network"), _far_buses(view), {}
    by_unit = {}
    with suppress(RecordEndedError):
        by_unit = view.gathered("sensitivities")
    for name in view.others:
        buses = [bus for bus in everywhere if bus.owner == name] + far[name]
        rows = masked[name]["masked_network"]
        solutions = [np.linalg.svd(rows)[2][len(rows) :].T]
        if by_unit and by_unit[name]["masked_sensitivities"].size:
            # The response to a region's own units also obeys the balance of each bus without one.
            response = _by_bus(view, everywhere, by_unit[name]["masked_sensitivities"])
            local = np.vstack([response[bus] for bus in buses])
            size = np.linalg.norm(local) or 1.0
            solutions.insert(0, np.hstack([solutions[0], local / size]))
        patches[name] = _patch(view, buses, solutions)
    balances = _claim_lines(view, patches, claims, "masked equations")

    totals = view.opened("loads")
    states, by_farm = (
        _by_bus(view, everywhere, totals[k]) for k in ("fixed_states", "wind_states")
    )
    claims.loads_mw = _loads(view, balances, states, by_farm)


def from_equivalents(view: View, claims: Claims) -> None:
    """Under `secure-sum`, where only the states at the far ends of own tie lines are known."""
    equivalents, far, patches = view.gathered("equivalents"), _far_buses(view), {}
    for name in view.others:
        equivalent = equivalents[name]["equivalent"]
        edge = [Bus(name, n) for n in range(len(equivalent) // _width(view))]
        solutions = np.vstack([equivalent, np.eye(equivalent.shape[1])])
        patches[name] = _patch(view, edge + far[name], [solutions])
    balances = _claim_lines(view, patches, claims, "boundary equivalents")
    if view.federation.power_flow == "ac":
        return

    states: dict[Bus, Floats] = {}
    by_farm: dict[Bus, Floats] = {}
    for name, insider in view.insiders.items():
        own = view.formulations[name]
        rhs = own.fixed_rhs + own.network.active @ (insider.injections_mw() - own.fixed_mw)
        states |= _known_states(view, name, "check", rhs)
        by_farm |= _known_states(view, name, "wind", own.error_rhs)
    claims.methods["dispatch"] = "net injections at boundary buses"
    claims.methods["loads"] = (
        "flows on the lines found, from angles and voltages at the own ties' far ends"
    )
    balances = {bus: terms for bus, terms in balances.items() if {bus, *terms} <= states.keys()}
    # These states are those at the optimum, so a bus that feeds in shows a unit's output.
    for bus, load_mw in _loads(view, balances, states, by_farm).items():
        if load_mw.sum() > 0:
            claims.loads_mw[bus] = load_mw
        else:
            claims.schedules_mw.append(-load_mw)
    if balances:
        claims.estimates.append(
            Estimate(
                "injections",
                view.others,
                np.array([_outflow_mw(bus, terms, states) for bus, terms in balances.items()]),
                "Net injections at single boundary buses",
                "the flows on the lines found at those buses",
            )
        )


def _width(view: View) -> int:
    return 1 if view.federation.power_flow == "dc" else 2


def _patch(view: View, buses: list[Bus], solutions: list[Floats]) -> Patch:
    return Patch(buses, [s.reshape(len(buses), _width(view), s.shape[1]) for s in solutions])


def _by_bus(view: View, buses: list[Bus], states: Floats) -> dict[Bus, Floats]:
    by_bus = states.reshape(len(buses), _width(view), states.shape[1])
    return dict(zip(buses, by_bus, strict=True))


def _far_buses(view: View) -> dict[str, list[Bus]]:
    """For each member, the far ends of its tie lines."""
    outlines = view.gathered("outline").items()
    slots = [Bus(name, n) for name, o in outlines for n in range(o["boundary_counts"][0])]
    return {m: [slots[n] for n in b["far_slots"]] for m, b in view.gathered("slots").items()}


def _claim_lines(
    view: View, patches: Mapping[str, Patch], claims: Claims, source: str
) -> dict[Bus, Balance]:
    balances = find_balances(patches, _own_ties(view))
    claims.methods["network"] = f"lines read from the {source}"
    for bus, balance in balances.items():
        for end, terms in balance.items():
            if end.owner in view.others:
                claims.susceptances_mw.setdefault(frozenset((bus, end)), float(terms[ANGLE]))
    return balances


def _own_ties(view: View) -> dict[tuple[Bus, Bus], Floats]:
    """From the far end to the own end."""
    far, lines = _far_buses(view), defaultdict[tuple[Bus, Bus], Floats](lambda: np.zeros(1))
    for name, insider in view.insiders.items():
        region, network = insider.region, view.formulations[name].network
        numbers = region.local_bus_numbers
        public = dict(enumerate(far[name], start=len(region.buses)))
        public |= {int(bus): Bus(name, n) for n, bus in enumerate(region.boundary_buses)}
        for tie in np.flatnonzero(region.is_tie):
            ends = np.array([region.branches.from_bus[tie], region.branches.to_bus[tie]])
            own_end, far_end = np.sort(positions(numbers, ends))
            terms = network.flow[[tie]].toarray()[0, network.states_of(np.array([own_end]))]
            line = public[far_end], public[own_end]
            lines[line] = lines[line] + (terms if numbers[own_end] == ends[0] else -terms)
    return lines


def _known_states(view: View, name: str, phase: str, rhs: Floats) -> dict[Bus, Floats]:
    """The last far states that an ISO opened, and its boundary states that go with them."""
    insider, network = view.insiders[name], view.formulations[name].network
    far, size = insider.opened(phase, -1)["far_states"][:, : rhs.shape[1]], network.own_states
    own = factor_network(network.matrix[:, :size]).solve(rhs - network.matrix[:, size:] @ far)
    edge = insider.region.boundary_buses
    buses = [Bus(name, n) for n in range(len(edge))] + _far_buses(view)[name]
    return _by_bus(view, buses, np.vstack([own[network.states_of(edge)], far]))


def _outflow_mw(bus: Bus, balance: Balance, states: States) -> Floats:
    return np.asarray(sum(terms @ (states[bus] - states[end]) for end, terms in balance.items()))


def _loads(
    view: View, balances: Mapping[Bus, Balance], states: States, by_farm: States
) -> dict[Bus, Floats]:
    wind, loads_mw = view.federation.wind, {}
    for bus, balance in balances.items():
        has_farm = _outflow_mw(bus, balance, by_farm)[: len(wind.names)] > 1e-3 * wind.capacity_mw
        load_mw = (has_farm * wind.capacity_mw) @ wind.forecast - _outflow_mw(bus, balance, states)
        # Shunts, fixed units and held voltages add a constant, which the own profile tells apart.
        if (fit := view.fit_profile(load_mw)) and fit.misfit_mw < 1e-6:
            load_mw = fit.load_mw
        if np.abs(load_mw).max() > 1e-4:
            loads_mw[bus] = load_mw
    return loads_mw
