"""Step 1 of the paper: the coupled coefficients Φₙ, and the sums Υ and Δ."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccopf_agents.exchange.secure_sum import SecureSum
from ccopf_agents.model.arrays import Arrays, Floats, Ints
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.limits import Limits
from ccopf_agents.model.network import build_network
from ccopf_agents.model.region import Region
from ccopf_agents.problem import ready
from ccopf_agents.problem.balances import Balances
from ccopf_agents.problem.formulation import Formulation
from ccopf_agents.problem.ports import Ports
from ccopf_agents.problem.program import Program
from ccopf_agents.problem.row_keys import LIMITS, SUPPLY, RowKeys, in_each_period
from ccopf_agents.problem.shedding.refiner import all_standby, ports_with
from ccopf_agents.protocols.opening import Boundary
from ccopf_agents.protocols.te.accuracy import Accuracy
from ccopf_agents.protocols.te.exchanges import Exchanges
from ccopf_agents.protocols.te.masked_inverse import masked_inverse
from ccopf_agents.protocols.te.masks import Mask

POWER_MW = 1e4
STATE_PU = 1.0
"""Public orders of magnitude, which size PP-AAC's noise."""


@dataclass(frozen=True, eq=False)
class Formulated:
    formulation: Formulation
    program: Program
    """This ISO's devices and its part of the balances."""
    limits: Limits
    response: Floats
    """Bₙᵀ: all states × own equations."""
    local_states: Ints
    """Where this region's own and far states stand among all states."""
    fixed_states: Floats
    """All states × period, with every movable unit at 0."""
    sensitivities: Floats
    """Φₙ: everyone's limits × own units."""
    lower: Floats
    upper: Floats
    keys: RowKeys
    """These three are family × period: the balances, with Υ, and then everyone's limits, with Δ."""
    unit_output: sparse.csr_array
    """Unit and period × variable."""


def formulate(
    region: Region,
    federation: Federation,
    exchanges: Exchanges,
    sums: SecureSum,
    accuracy: Accuracy,
    boundary: Boundary,
) -> Formulated:
    name, periods = exchanges.peers.name, federation.periods

    def sum_ranges(own: Arrays) -> Arrays:
        addends = {kind: 1.0 * addend for kind, addend in own.items()}
        totals = exchanges.private_sum("range", addends, range_mw=POWER_MW, range_varies=1.0)
        accuracy.check_ranges(addends, totals)
        return totals

    network = build_network(region, federation.power_flow)
    formulation, agreed = ready.formulate(region, federation, network, sum_ranges, sums.total)
    # The masked program is shared once, so it holds every variable.
    ports = ports_with(formulation, all_standby(formulation))
    program = Program(Balances(formulation, agreed).draft(ports, len(federation.members)))
    unit_rhs, unit_output = _units(ports)
    units = unit_rhs.shape[1]
    sizes = exchanges.counts("network_sizes", bus_count=len(region.buses), unit_count=units)

    # Publicly, a region's boundary buses come first, so that a slot says where a bus stands.
    order = np.argsort(~np.isin(np.arange(len(region.buses)), boundary.own_buses), kind="stable")
    own_order = network.states_of(order)
    local_order = np.append(own_order, np.arange(network.own_states, network.matrix.shape[1]))
    bus_counts = {member: size["bus_count"] for member, size in sizes.items()}
    columns = {m: network.states_of(b) for m, b in _buses_seen(boundary, bus_counts).items()}
    local_states = columns[name][np.argsort(local_order)]
    response = masked_inverse(
        exchanges,
        network.matrix[:, local_order].toarray(),
        {member: count * network.states_per_bus for member, count in bus_counts.items()},
        columns,
    )

    addends = {
        "demand_mw": formulation.demand_mw,
        "fixed_states": response @ formulation.fixed_rhs,
        "wind_states": response @ formulation.error_rhs,
    }
    totals = exchanges.private_sum(
        "loads", addends, demand_mw=POWER_MW, fixed_states=STATE_PU, wind_states=STATE_PU
    )
    error_states = totals["wind_states"][local_states]
    limits = Limits(region, federation, network, error_states, exchanges.rng)
    accuracy.check_loads(addends, totals, limits, network, local_states)
    fixed_values = limits.rows @ totals["fixed_states"][local_states]

    # Only its owner knows how states make a flow. So the states' sensitivities go out under a
    # one-period mask, owners turn them into scaled limit rows, and each ISO unmasks its columns.
    unit_mask = Mask(units, exchanges.rng)
    by_state = exchanges.share(
        "sensitivities",
        {"masked_sensitivities": response @ unit_rhs @ unit_mask.matrix},
        lambda member: {"masked_sensitivities": (len(response), sizes[member]["unit_count"])},
    )
    all_units = np.hstack([block["masked_sensitivities"] for block in by_state.values()])
    limit_sizes = exchanges.counts("limit_sizes", limit_count=len(limits))
    limit_counts = {member: size["limit_count"] for member, size in limit_sizes.items()}
    shared = exchanges.share(
        "limits",
        {
            "masked_limits": limits.rows @ all_units[local_states],
            "limit_lower": limits.lower - fixed_values,
            "limit_upper": limits.upper - fixed_values,
        },
        lambda member: {
            "masked_limits": (limit_counts[member], all_units.shape[1]),
            "limit_lower": (limit_counts[member], periods),
            "limit_upper": (limit_counts[member], periods),
        },
    )
    stacked = {kind: np.vstack([block[kind] for block in shared.values()]) for kind in shared[name]}
    unit_owners = np.repeat(list(sizes), [size["unit_count"] for size in sizes.values()])
    balance_keys, limit_keys = program.keys.coupling_rows, _limit_keys(limit_counts, periods)
    # Supply is the paper's K x ≤ Υ. Twins have the same fixed outputs, so their bound is 0.
    bounds = np.zeros(len(balance_keys))
    bounds[balance_keys["block"] == SUPPLY] = (
        program.blocks[SUPPLY].public_bound - totals["demand_mw"]
    )
    least = np.where(program.is_equality, bounds, -np.inf)
    return Formulated(
        formulation=formulation,
        program=program,
        limits=limits,
        response=response,
        local_states=local_states,
        fixed_states=totals["fixed_states"],
        sensitivities=stacked["masked_limits"][:, unit_owners == name] @ unit_mask.inverse(),
        lower=np.vstack([least.reshape(-1, periods), stacked["limit_lower"]]),
        upper=np.vstack([bounds.reshape(-1, periods), stacked["limit_upper"]]),
        keys=np.append(balance_keys, limit_keys).reshape(-1, periods),
        unit_output=unit_output,
    )


def _limit_keys(counts: dict[str, int], periods: int) -> RowKeys:
    """Each member numbers its own limits."""
    by_member = [in_each_period(LIMITS, count, periods) for count in counts.values()]
    for owner, keys in enumerate(by_member):
        keys["owner"] = owner
    return np.concatenate(by_member)


def _units(ports: Ports) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Each unit's column of the right-hand side, and its output from the variables.

    A unit is a port. Since Φ is the same in every period, the Mvar of a port whose power factor
    changes over the day count as a further unit.
    """
    ratio, output = ports.mvar_per_mw, ports.variables.output
    changes = np.flatnonzero(np.abs(np.diff(ratio)).max(axis=1, initial=0.0) > 1e-13)
    steady = ratio[:, 0].copy()
    steady[changes] = 0.0
    slots = (changes[:, None] * ratio.shape[1] + np.arange(ratio.shape[1])).ravel()
    mvar = sparse.diags_array(ratio[changes].ravel()) @ output[slots]
    columns = [ports.mw_rhs + ports.mvar_rhs * steady, ports.mvar_rhs[:, changes]]
    return sparse.hstack(columns, format="csr"), sparse.vstack([output, mvar], format="csr")


def _buses_seen(boundary: Boundary, bus_counts: dict[str, int]) -> dict[str, Ints]:
    """For each member, the public positions of its own buses and then of its far buses."""
    first_bus = np.cumsum([0, *bus_counts.values()])
    shift = np.repeat((first_bus - boundary.first_slots)[:-1], np.diff(boundary.first_slots))
    bus_of_slot = np.arange(len(shift)) + shift
    return {
        member: np.append(np.arange(first_bus[n], first_bus[n + 1]), bus_of_slot[far_slots])
        for n, (member, far_slots) in enumerate(boundary.far_slots.items())
    }
