"""The reference: all regions' data in one process, as (P0) in the paper."""

import sys
from collections.abc import Sequence
from functools import partial

from ccopf_agents.central.alone import EachAlone
from ccopf_agents.central.general_solver import GeneralSolver
from ccopf_agents.central.party import OnlyParty
from ccopf_agents.central.split import split_result
from ccopf_agents.devices.generators.block import require_strictly_convex
from ccopf_agents.errors import InputError, SolverError
from ccopf_agents.model.federation import BLOCK_SOLVER, Federation
from ccopf_agents.model.network import build_network
from ccopf_agents.model.region import Region, merge_regions
from ccopf_agents.model.result import RegionResult
from ccopf_agents.problem.balances import Balances
from ccopf_agents.problem.dispatch import Dispatch
from ccopf_agents.solvers.interior_point import InteriorPoint
from ccopf_agents.solvers.standard_form import check_installed


def solve_central(
    federation: Federation,
    regions: Sequence[Region],
    solver: str | None = None,
    *,
    alone: bool = False,
) -> dict[str, RegionResult]:
    """Each region's part of the optimum. Limits are added as they turn out to be violated.

    With `alone`, no region exports anything net.
    """
    if federation.commitment == "optimised":
        from ccopf_agents.central.commit import commit_centrally

        return commit_centrally(federation, regions, solver, alone=alone)
    if federation.optimises_shares and solver not in (None, BLOCK_SOLVER):
        raise InputError(
            f"`participation: optimised` has curved constraints, which {solver} is not given. "
            "Leave out --solver."
        )
    # Other solvers start each AC round from nothing, which takes ten times as long.
    if solver is None and (federation.optimises_shares or federation.power_flow == "ac"):
        solver = BLOCK_SOLVER
    if solver not in (None, BLOCK_SOLVER):
        check_installed(solver, built_in=(BLOCK_SOLVER,))
        require_strictly_convex(solver, regions)
    merged = merge_regions(regions)
    network = build_network(merged, federation.power_flow)
    balances = partial(EachAlone, regions) if alone else Balances
    if solver != BLOCK_SOLVER:
        # A round costs such a solver a whole solve, so it takes all violated limits at once.
        party = OnlyParty(network, regions)
        dispatch = Dispatch.open(party, merged, federation, balances, most_new_limits=sys.maxsize)
        try:
            return split_result(dispatch.solve(GeneralSolver(solver)), merged, regions, federation)
        except SolverError:
            # They fail on a few studies whose bounds nearly meet, which the block method solves.
            if solver:
                raise
    party = OnlyParty(network, regions)
    whole = Dispatch.open(party, merged, federation, balances).solve(InteriorPoint(party))
    return split_result(whole, merged, regions, federation)
