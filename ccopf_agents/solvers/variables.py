"""The variables of one kind of device, with their costs, their local rows and their algebra."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.solvers.band import Band


class PowerRows(NamedTuple):
    """The local rows that each bound a part of one port's output in one period, in MW."""

    rows: Ints
    slots: Ints
    """For each, its row in `Variables.output`."""


class Variables(ABC):
    """x costs ½·curvature·x² + linear·x per hour, and keeps lower ≤ rows @ x ≤ upper.

    Each element of the device has an output in each period. An element whose output depends on x
    is a port. Coupling rows see x only through the ports.
    """

    linear: Floats
    curvature: Floats
    rows: sparse.csr_array
    lower: Floats
    upper: Floats
    """Finite."""
    ports: Ints
    """The positions of the elements that are ports."""
    output: sparse.csr_array
    """What x adds to the ports' output, flattened port by port."""
    fixed: Floats
    """Element × period: the output at x = 0."""
    crossing_periods = 0.0
    """The most periods that a ramp makes some element take from one bound to the other."""
    power_rows: PowerRows
    """Of a device's variables only."""

    def outputs(self, x: Floats) -> Floats:
        """Element × period."""
        outputs = self.fixed.copy()
        outputs[self.ports] += (self.output @ x).reshape(-1, outputs.shape[1])
        return outputs

    def keys(self) -> tuple[Ints, Ints]:
        """Of the variables and the rows. Override it where some come or go during a solve."""
        return np.arange(len(self.linear)), np.arange(len(self.lower))

    def entry(self) -> Floats:
        """The value at which each variable enters, should it be new in the middle of a solve."""
        return np.zeros_like(self.linear)

    @abstractmethod
    def factor(self, cost_weight: float, row_weights: Floats, shift: float) -> None:
        """Factor H = cost_weight·diag(curvature) + rowsᵀ·diag(row_weights)·rows + shift·I."""

    @abstractmethod
    def solve(self, rhs: Floats) -> Floats:
        """H⁻¹ rhs."""

    @abstractmethod
    def schur(self, by_port: Floats, period: Ints, groups: list[Ints]) -> Band:
        """A·H⁻¹·Aᵀ for coupling rows A that are each `by_port` @ the outputs in one `period`."""
