"""Sharing by AAC, and private sums by PP-AAC (the paper's sections IV-B and IV-C)."""

from collections.abc import Mapping

import numpy as np

from ccopf_agents.exchange.blocks import Layout, Shapes, keyed_by_member
from ccopf_agents.exchange.channel import Arrays, specs_of
from ccopf_agents.exchange.peers import Peers
from ccopf_agents.exchange.schedule import ConsensusRounds, noisy_rounds
from ccopf_agents.model.arrays import Floats

_SUM_MARGIN = 100
"""A sum must be exact beside its noise, which is far larger than the data."""


class Consensus:
    """With a `tolerance` it has the paper's single β. Without, it ends in finitely many rounds."""

    def __init__(self, peers: Peers, schedule: ConsensusRounds, tolerance: float | None) -> None:
        self._peers, self._schedule = peers, schedule
        if tolerance is None:
            self._betas, self._sum_betas = schedule.finite, 2 * schedule.finite
        else:
            self._betas = schedule.fixed(tolerance)
            self._sum_betas = schedule.fixed(tolerance / _SUM_MARGIN)
        self._weight = dict(zip(peers.members, schedule.weights[peers.index], strict=True))

    def share(self, phase: str, own: Arrays, shapes: Mapping[str, Shapes]) -> dict[str, Arrays]:
        """Every member's arrays: the mean of vectors that are 0 but for the own block, times N.

        A block that cannot have reached the sender yet is still 0, and is left off the wire.
        """
        peers, members = self._peers, self._peers.members
        layout = Layout(members, own, shapes)

        def reached(name: str, hops: int) -> list[str]:
            return [origin for origin in members if peers.graph.trees[name].depth[origin] <= hops]

        y = {kind: np.zeros(sum(layout.sizes(kind, members))) for kind in own}
        # Views of y. A block at a time stays in the processor's cache.
        blocks = layout.split(y, members)
        for kind, array in own.items():
            blocks[peers.name][kind][...] = len(members) * array
        for hops, beta in enumerate(self._betas):
            round_number, origins = peers.next_round(phase), reached(peers.name, hops)
            is_whole = len(origins) == len(members)
            message = y if is_whole else layout.join([blocks[origin] for origin in origins])
            peers.channel.send(peers.neighbours, phase, round_number, message)
            for origin in origins:
                for values in blocks[origin].values():
                    values *= self._own_weight(beta)
            for neighbour in peers.neighbours:
                origins, weight = reached(neighbour, hops), (1 + beta) * self._weight[neighbour]
                flat = peers.channel.receive(neighbour, phase, round_number, layout.specs(origins))
                for origin, theirs in layout.split(flat, origins).items():
                    for kind, values in blocks[origin].items():
                        values += weight * theirs[kind]
        peers.channel.keep(phase, peers.last_round(phase), keyed_by_member(blocks))
        return blocks

    def mean(self, phase: str, own: Mapping[str, Floats]) -> Mapping[str, Floats]:
        """AAC: the mean of all members' arrays, which hides none of them."""
        for beta in self._betas:
            own = self._mix(phase, own, beta)
        self._peers.channel.keep(phase, self._peers.last_round(phase), own)
        return own

    def private_sum(
        self,
        phase: str,
        own: Mapping[str, Floats],
        sigma: Mapping[str, float],
        gamma: float,
        rng: np.random.Generator,
    ) -> Mapping[str, Floats]:
        """PP-AAC: round k adds θ(k) = δ(k) − δ(k−1), with δ(k) uniform in ±σγ^(k+1)/2.

        The last δ is 0, so the noise cancels exactly before the closing rounds begin.
        """
        y = dict(own)
        noise = {kind: np.zeros_like(values) for kind, values in y.items()}
        for k in range(noisy_rounds(gamma) if self._betas else 0):
            for kind, before in noise.items():
                reach = sigma[kind] / 2 * gamma ** (k + 1)
                noise[kind] = rng.uniform(-reach, reach, before.shape)
                y[kind] = y[kind] + (noise[kind] - before)
            y = self._mix(phase, y, self._schedule.fixed_beta)
        y = {kind: values - noise[kind] for kind, values in y.items()}
        for beta in self._sum_betas:
            y = self._mix(phase, y, beta)
        totals = {kind: len(self._peers.members) * values for kind, values in y.items()}
        self._peers.channel.keep(phase, self._peers.last_round(phase), totals)
        return totals

    def _own_weight(self, beta: float) -> float:
        return float((1 + beta) * self._weight[self._peers.name] - beta)

    def _mix(self, phase: str, y: Mapping[str, Floats], beta: float) -> dict[str, Floats]:
        peers, round_number = self._peers, self._peers.next_round(phase)
        peers.channel.send(peers.neighbours, phase, round_number, y)
        mixed, expected = dict(y), specs_of(y)
        for neighbour in peers.neighbours:
            theirs = peers.channel.receive(neighbour, phase, round_number, expected)
            # As differences, so that rounding of the weights cannot shift the mean.
            weight = (1 + beta) * self._weight[neighbour]
            mixed = {kind: mixed[kind] + weight * (theirs[kind] - y[kind]) for kind in y}
        return mixed
