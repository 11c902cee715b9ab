"""How one kind of device in one region enters the problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ccopf_agents.errors import Shortfall
from ccopf_agents.model.arrays import Bools, Floats, Ints, positions
from ccopf_agents.model.device import Results
from ccopf_agents.solvers.variables import Variables


class Twin(NamedTuple):
    """An element that another ISO schedules too. A coupling row keeps their outputs equal."""

    element: int
    name: str
    """For messages to its own ISO."""
    description: bytes
    """The same at both ISOs, and different for any other element."""
    sign: int
    """1 at one ISO and −1 at the other."""


class Standby(NamedTuple):
    """Elements that seldom run get variables only once prices call for them."""

    price: Floats
    """Element × period: the value of its output above which it runs, in $/MWh."""
    variables: Callable[[Bools], Variables]
    """The variables of the chosen elements."""


@dataclass(frozen=True, eq=False)
class Block:
    variables: Variables
    injects: sparse.csr_array
    """Bus × element: MW into the bus per unit of the element's output."""
    results: Callable[[Variables, Floats], Results]
    """From the variables and their values, each result column as element × period."""
    mvar_per_mw: Floats | float = 0.0
    """Element × period."""
    constant_mw: Floats | float = 0.0
    """Per bus: what it injects whatever its output."""
    answers: sparse.csr_array | None = None
    """Bus × element: 1 where the output is the share of the wind error answered there."""
    twins: tuple[Twin, ...] = ()
    standby: Standby | None = None
    conflicts: tuple[Shortfall, ...] = ()
    """Its own limits that no schedule can meet."""


def at_buses(own_buses: Ints, bus: Ints, weight: Floats | float = 1.0) -> sparse.csr_array:
    """Bus × element, with `weight` at each element's bus. Other regions' buses are left out."""
    own = np.flatnonzero(np.isin(bus, own_buses))
    values = np.broadcast_to(weight, len(bus))[own]
    where = positions(own_buses, bus[own]), own
    return sparse.csr_array((values, where), shape=(len(own_buses), len(bus)))
