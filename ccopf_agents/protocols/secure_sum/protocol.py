"""The `secure-sum` protocol, step by step."""

import numpy as np

from ccopf_agents.exchange.peers import Peers
from ccopf_agents.exchange.secure_sum import SecureSum
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import RegionResult
from ccopf_agents.problem.dispatch import Dispatch
from ccopf_agents.problem.program import Program
from ccopf_agents.protocols.opening import Boundary
from ccopf_agents.protocols.secure_sum.party import IsoParty
from ccopf_agents.solvers.interior_point import InteriorPoint


def run(
    region: Region, federation: Federation, peers: Peers, sums: SecureSum, boundary: Boundary
) -> RegionResult:
    # 1. Exchange boundary equivalents, and learn how wind errors move the own states.
    peers.channel.begin_step("formulate")
    party = IsoParty(region, federation, sums, boundary)

    def blur(own: Program) -> np.random.Generator:
        the_day = region.buses.load_mw, federation.wind.forecast, own.linear, own.lower, own.upper
        return party.private_random(*the_day)

    if federation.commitment == "optimised":
        from ccopf_agents.problem.commitment.search import Search

        # It goes through the steps below several times.
        return Search(party, region, federation, blur=blur).run()
    dispatch = Dispatch.open(party, region, federation)

    # 2. Take Newton steps together, adding limits as their owners find them violated.
    # 3. Add up the cost. Prices follow from the multipliers, with nothing more sent.
    peers.channel.begin_step("solve")
    return dispatch.solve(InteriorPoint(party, blur(dispatch.program())))
