"""An ISO as a `Party` to the problem."""

from hashlib import sha256

import numpy as np

from ccopf_agents.exchange.secure_sum import SecureSum
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.network import build_network
from ccopf_agents.model.region import Region
from ccopf_agents.problem.limits.in_force import LimitsInForce
from ccopf_agents.protocols.opening import Boundary
from ccopf_agents.protocols.secure_sum.blinded import BlindedPool
from ccopf_agents.protocols.secure_sum.boundary_system import BoundarySystem
from ccopf_agents.protocols.secure_sum.roles import roles_of
from ccopf_agents.solvers.pool import OpenPool


class IsoParty:
    """It holds all that draws on the run's keys, so an ISO has one. All make theirs together."""

    def __init__(
        self, region: Region, federation: Federation, sums: SecureSum, boundary: Boundary
    ) -> None:
        self._region, peers = region, sums.peers
        self.names, self.begin_step = federation.members, peers.channel.begin_step
        self.position = peers.index
        self.network = build_network(region, federation.power_flow)
        self.in_force = LimitsInForce(peers.index, self.network.own_states)
        system = BoundarySystem(self.network, boundary, sums)
        self.states, self.sensitivity = system.states, system.sensitivity
        self.publish, self.total, self.combine = system.publish, sums.total, sums.combine
        roles = roles_of(federation)
        pool = BlindedPool(sums, roles) if roles else OpenPool(sums.combine)
        self.newton_system = pool.newton_system

    def owner_of(self, bus: int) -> str:
        return self._region.name

    def private_random(self, *more: Floats) -> np.random.Generator:
        """Random numbers drawn from the region's private data, and from `more`, not afresh.

        So the same data gives the same result to the last bit, and repeating a run does not let a
        peer average the randomness away.
        """
        lines, units = self._region.branches, self._region.generators
        costs = [cost.at(np.array([0.0, 1.0, 100.0])) for cost in units.cost]
        private = [lines.r_pu, lines.x_pu, lines.rating_mw, units.p_min_mw, units.p_max_mw]
        digest = sha256(np.concatenate([*private, *costs, *more], axis=None).tobytes()).digest()
        return np.random.default_rng(int.from_bytes(digest))
