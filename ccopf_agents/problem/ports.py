"""A region's devices as the network sees them. A port is an element whose output can move."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from ccopf_agents.devices.block import Block
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.device import Results
from ccopf_agents.model.network import Network
from ccopf_agents.solvers.stack import Stack


class Ports:
    """The variables of all blocks, and what each port does to the network's right-hand side."""

    def __init__(self, blocks: Mapping[str, Block], network: Network) -> None:
        self.blocks = blocks
        self.variables = Stack([block.variables for block in blocks.values()])
        self.periods = self.variables.fixed.shape[1]
        ports = self.variables.ports

        def answers_of(block: Block) -> sparse.csr_array:
            return sparse.csr_array(block.injects.shape) if block.answers is None else block.answers

        injects = sparse.hstack([b.injects for b in blocks.values()], format="csr")[:, ports]
        answers = sparse.hstack([answers_of(b) for b in blocks.values()], format="csr")[:, ports]
        self.net_mw: Floats = injects.sum(axis=0)
        """Per port: what the grid gains per unit of its output."""
        self.is_share: Floats = answers.sum(axis=0)
        """Per port: 1 if its output is a share of the wind error."""
        self.mw_rhs, self.mvar_rhs = network.active @ injects, network.reactive @ injects
        self.answer_rhs = network.active @ answers
        """These three are equation × port: per MW, per Mvar, and per MW of share."""
        ratios = [np.broadcast_to(b.mvar_per_mw, b.variables.fixed.shape) for b in blocks.values()]
        self.mvar_per_mw: Floats = np.vstack(ratios)[ports]

    def outputs(self, x: Floats) -> Floats:
        """Port × period, beyond what is fixed."""
        return np.asarray(self.variables.output @ x).reshape(-1, self.periods)

    def injected_rhs(self, outputs: Floats) -> Floats:
        return np.asarray(self.mw_rhs @ outputs + self.mvar_rhs @ (self.mvar_per_mw * outputs))

    def by_port(self, by_equation: Floats) -> Floats:
        """Row × port, from equation × any × period: one row for each of the last two."""
        by_row = by_equation.reshape(len(by_equation), -1).T
        mvar_per_mw = np.tile(self.mvar_per_mw.T, (by_equation.shape[1], 1))
        return np.asarray(by_row @ self.mw_rhs + (by_row @ self.mvar_rhs) * mvar_per_mw)

    def results(self, x: Floats) -> dict[str, Results]:
        """Of each block."""
        spans = zip(self.blocks.items(), self.variables.variable_spans, strict=True)
        return {key: block.results(block.variables, x[span]) for (key, block), span in spans}
