"""The ways in which `te` shares and sums, as the federation configures them."""

from collections.abc import Callable, Mapping

import numpy as np

from ccopf_agents.exchange.blocks import Shapes
from ccopf_agents.exchange.channel import Arrays
from ccopf_agents.exchange.consensus import Consensus
from ccopf_agents.exchange.peers import Peers
from ccopf_agents.exchange.relay import relay
from ccopf_agents.exchange.schedule import ConsensusRounds
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.federation import Federation
from ccopf_agents.protocols.opening import check_counts

_SIGMA_PER_MAGNITUDE = 50.0
"""With the default γ, the first noise then spans ten times the data's order of magnitude."""


class Exchanges:
    def __init__(self, peers: Peers, federation: Federation) -> None:
        self.peers, self._federation = peers, federation
        self.is_approximate = federation.sharing == "aac-fixed"
        tolerance = federation.consensus_tolerance if self.is_approximate else None
        self._consensus = Consensus(peers, ConsensusRounds.of(federation), tolerance)
        self.mean = self._consensus.mean
        seed = None if federation.seed is None else (federation.seed, peers.index)
        self.rng = np.random.default_rng(seed)

    def counts(self, phase: str, **own: int) -> dict[str, dict[str, int]]:
        """Every member's sizes, from which the shapes of its blocks follow."""
        blocks = relay(self.peers, phase, {kind: np.array(count) for kind, count in own.items()})
        check_counts(blocks)
        return {m: {kind: int(count) for kind, count in b.items()} for m, b in blocks.items()}

    def share(self, phase: str, own: Arrays, shapes: Callable[[str], Shapes]) -> dict[str, Arrays]:
        by_member = {member: shapes(member) for member in self.peers.members}
        if self._federation.sharing == "relay":
            return relay(self.peers, phase, own, by_member)
        return self._consensus.share(phase, own, by_member)

    def private_sum(self, phase: str, addends: Arrays, **magnitudes: float) -> Mapping[str, Floats]:
        """Each addend has a public order of magnitude, which sizes the noise."""
        federation = self._federation
        sigma = {
            kind: federation.noise_sigma or _SIGMA_PER_MAGNITUDE * magnitude
            for kind, magnitude in magnitudes.items()
        }
        return self._consensus.private_sum(phase, addends, sigma, federation.noise_gamma, self.rng)
