"""The `Party` that holds every region."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ccopf_agents.model.arrays import Bools, Floats
from ccopf_agents.model.network import Network, factor_network
from ccopf_agents.model.region import Region
from ccopf_agents.problem.limits.in_force import LimitsInForce, Publication
from ccopf_agents.solvers.pool import Alone


class OnlyParty(Alone):
    position = 0

    def __init__(self, network: Network, regions: Sequence[Region]) -> None:
        super().__init__()
        self.names: tuple[str, ...] = ("central",)
        self.network, self.in_force = network, LimitsInForce(0, network.own_states)
        self._factors, self._regions = factor_network(network.matrix), regions

    def states(self, phase: str, rhs: Floats) -> Floats:
        return np.asarray(self._factors.solve(rhs))

    def sensitivity(self, phase: str, by_state: Floats) -> Floats:
        return np.asarray(self._factors.solve(by_state, trans="T"))

    def publish(self, new_rows: sparse.csr_array, switched: Bools) -> Publication:
        return Publication([switched], self.sensitivity("rows", new_rows.T.toarray()).T)

    def owner_of(self, bus: int) -> str:
        return next(region.name for region in self._regions if bus in region.buses.number)

    def private_random(self) -> None:
        return None

    def begin_step(self, step: str) -> None:
        """It keeps no log."""
