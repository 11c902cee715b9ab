"""The `te` protocol: the five steps of the paper's section V."""

from dataclasses import replace

import numpy as np

from ccopf_agents.errors import InfeasibleError, Shortfall
from ccopf_agents.exchange.peers import Peers
from ccopf_agents.exchange.secure_sum import SecureSum
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import RegionResult
from ccopf_agents.problem.formulation import cost_of
from ccopf_agents.problem.limits.selection import RELIEF, foreign_shortfall
from ccopf_agents.problem.row_keys import LIMITS, SUPPLY, RowKey, worst_first
from ccopf_agents.protocols.opening import Boundary
from ccopf_agents.protocols.te.accuracy import Accuracy
from ccopf_agents.protocols.te.encrypt import encrypt, share
from ccopf_agents.protocols.te.entry import require_papers_model
from ccopf_agents.protocols.te.exchanges import Exchanges
from ccopf_agents.protocols.te.formulate import Formulated, formulate
from ccopf_agents.protocols.te.solve import MaskedSolution, agree, solve_copy


def run(
    region: Region, federation: Federation, peers: Peers, sums: SecureSum, boundary: Boundary
) -> RegionResult:
    require_papers_model(federation)
    exchanges, accuracy = Exchanges(peers, federation), Accuracy(region, federation, sums)

    peers.channel.begin_step("formulate")
    formulated = formulate(region, federation, exchanges, sums, accuracy, boundary)

    peers.channel.begin_step("encrypt")
    mask, masked_block = encrypt(formulated, exchanges.rng)

    peers.channel.begin_step("share")
    program = share(formulated, masked_block, exchanges)

    peers.channel.begin_step("solve")
    own_solution = solve_copy(program, federation.solver)

    peers.channel.begin_step("agree")
    solution = agree(program, own_solution, exchanges)
    if solution.overruns.any():
        accuracy.check_shortage(float(np.abs(solution.overruns).max()))
        raise _infeasible(formulated, solution.overruns, peers)

    peers.channel.begin_step("decrypt")
    x = mask @ solution.x[program.spans[peers.name]]
    return _settle(formulated, solution, x, program.cost(solution.x), exchanges, sums, accuracy)


def _settle(
    formulated: Formulated,
    solution: MaskedSolution,
    x: Floats,
    masked_cost: float,
    exchanges: Exchanges,
    sums: SecureSum,
    accuracy: Accuracy,
) -> RegionResult:
    """The total cost by PP-AAC. Flows and prices are not in the paper, and take a secure sum."""
    formulation, limits = formulated.formulation, formulated.limits
    ports, families = formulated.program.ports, formulated.keys[:, 0]
    multipliers = solution.multipliers[families["owner"] == exchanges.peers.index]
    state_prices = np.zeros_like(formulated.fixed_states)
    state_prices[formulated.local_states] = limits.rows.T @ multipliers
    schedule = formulation.schedule(ports, x)
    own_cost = cost_of(formulation.region, formulation.federation, schedule)
    injected_rhs = ports.injected_rhs(ports.outputs(x))
    cost = {"cost": np.array(own_cost)}
    objective = exchanges.private_sum("settle", cost, cost=max(abs(masked_cost), 1.0))["cost"]
    totals = sums.total(
        "states", {"unit_states": formulated.response @ injected_rhs, "state_prices": state_prices}
    )
    states = (formulated.fixed_states + totals["unit_states"])[formulated.local_states]
    rhs_price = formulated.response.T @ totals["state_prices"]
    result = RegionResult.of(
        schedule,
        limits.describe(states, multipliers),
        objective=float(objective),
        own_cost=own_cost,
        energy_price=solution.multipliers[formulated.keys["block"] == SUPPLY],
        congestion_price=0.0 - formulation.network.active.T @ rhs_price,
        statistics=solution.statistics,
        convergence=solution.convergence,
    )
    accuracy.check_cost(result)
    return result


def _infeasible(formulated: Formulated, overruns: Floats, peers: Peers) -> InfeasibleError:
    """`overruns` is family × period."""

    def shortfall(key: RowKey, excess: float) -> Shortfall:
        if key.block != LIMITS:
            return formulated.program.blocks[key.block].shortfall(key, excess)
        if key.owner != peers.index:
            return foreign_shortfall(peers.members[key.owner], key.period)
        own = formulated.limits.shortfall(
            key.element, key.period, abs(excess), lambda _: peers.name
        )
        return replace(own, remedy=RELIEF)

    broken = worst_first(formulated.keys.ravel(), overruns.ravel())
    return InfeasibleError([shortfall(*row) for row in broken])
