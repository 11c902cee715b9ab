"""The linear network equations of one region: its rows of G in the paper."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ccopf_agents.errors import InputError
from ccopf_agents.model.arrays import Floats, Ints, positions
from ccopf_agents.model.federation import PowerFlow
from ccopf_agents.model.region import Region

ANGLE, VOLTAGE = 0, 1
SINGULAR = (
    "The network equations have no single solution. Look for buses with no path to the "
    "reference bus, and for reactances that cancel."
)


@dataclass(frozen=True, eq=False)
class Network:
    """`matrix @ states = constant + active @ injection_mw + reactive @ injection_mvar`.

    States run bus by bus, own buses first and then the far ends of tie lines. Each bus has an
    angle and, except under `dc`, a voltage, and each own bus has one equation for each. A held
    state has the equation `state = set-point`, so a neighbour need not know which are held.
    Under `ac` these are DLPF's equations, from which `problem.ac` starts.
    """

    states_per_bus: int
    matrix: sparse.csr_array
    constant: Floats
    """Shunts, phase shifters and set-points."""
    active: sparse.csr_array
    reactive: sparse.csr_array
    flow: sparse.csr_array
    """Branch flows in MW are `flow @ states + flow_offset_mw`."""
    flow_offset_mw: Floats

    @property
    def own_states(self) -> int:
        return int(self.matrix.shape[0])

    @property
    def angle(self) -> sparse.csr_array:
        """The angles of all known buses in radians are `angle @ states`."""
        return sparse.eye_array(self.matrix.shape[1], format="csr")[ANGLE :: self.states_per_bus]

    @property
    def voltage(self) -> sparse.csr_array:
        """The voltages of the own buses are `voltage @ states`."""
        return sparse.eye_array(*self.matrix.shape, format="csr")[VOLTAGE :: self.states_per_bus]

    def states_of(self, buses: Ints) -> Ints:
        """The indices of all states of the buses at these positions."""
        return (buses[:, None] * self.states_per_bus + np.arange(self.states_per_bus)).ravel()


def build_network(region: Region, power_flow: PowerFlow) -> Network:
    buses, branches, base = region.buses, region.branches, region.base_mva
    numbers = region.known_buses
    start, end = positions(numbers, branches.from_bus), positions(numbers, branches.to_bus)
    width = 1 if power_flow == "dc" else 2
    tap, shift = branches.tap, np.radians(branches.shift_deg)
    each = np.arange(len(branches))

    def leaving(by_angle: Floats, *by_voltages: Floats) -> sparse.csr_array:
        """Per branch: by_angle·(θf − θt), plus the terms in Vf and Vt where there are any."""
        columns = [start * width, end * width, start * width + VOLTAGE, end * width + VOLTAGE]
        values = [by_angle, -by_angle, *by_voltages]
        where = np.tile(each, len(values)), np.concatenate(columns[: len(values)])
        shape = len(branches), len(numbers) * width
        return sparse.csr_array((base * np.concatenate(values), where), shape=shape)

    def into_balance(ends: Ints, state: int) -> sparse.csr_array:
        """Adds each branch's term to the balance of its end, if that end is an own bus."""
        own = ends < len(buses)
        where = ends[own] * width + state, each[own]
        return sparse.csr_array((np.ones(own.sum()), where), (len(buses) * width, len(branches)))

    set_point = np.full((len(buses), width), np.nan)
    set_point[buses.is_reference, ANGLE] = 0.0
    incidence = into_balance(start, ANGLE) - into_balance(end, ANGLE)
    diagonal = np.zeros((len(buses), width))
    constant = np.zeros((len(buses), width))
    constant[:, ANGLE] = -buses.shunt_mw

    if power_flow == "dc":
        by_angle = 1 / (branches.x_pu * tap)
        flow = leaving(by_angle)
        balances = incidence @ flow
    else:
        admittance = 1 / (branches.r_pu + 1j * branches.x_pu)
        g, b = admittance.real, admittance.imag
        by_angle, own_end = -b / tap, -(b + branches.charging_pu / 2)
        flow = leaving(by_angle, g / tap, -g)
        at_start, at_end = into_balance(start, VOLTAGE), into_balance(end, VOLTAGE)
        balances = (
            incidence @ flow
            + at_start @ leaving(-g / tap, own_end / tap**2, b / tap)
            + at_end @ leaving(g / tap, b / tap, own_end)
        )
        constant -= ((at_start - at_end) @ (base * g / tap * shift)).reshape(-1, width)
        diagonal[:, VOLTAGE] = -buses.shunt_mvar
        set_point[:, VOLTAGE] = buses.held_voltage_pu

    flow_offset_mw = -base * by_angle * shift
    held = ~np.isnan(set_point.ravel())
    balanced = sparse.diags_array((~held).astype(float), format="csr")
    # A set-point's equation is weighted like a branch of 1 p.u., to keep the rows comparable.
    on_diagonal = sparse.diags_array(np.where(held, base, diagonal.ravel()), shape=balances.shape)
    return Network(
        states_per_bus=width,
        matrix=sparse.csr_array(balanced @ balances + on_diagonal),
        constant=np.where(
            held, base * set_point.ravel(), constant.ravel() - incidence @ flow_offset_mw
        ),
        active=balanced[:, ANGLE::width],
        reactive=(
            sparse.csr_array((len(buses), len(buses)))
            if power_flow == "dc"
            else balanced[:, VOLTAGE::width]
        ),
        flow=flow,
        flow_offset_mw=flow_offset_mw,
    )


def factor_network(matrix: sparse.csr_array) -> SuperLU:
    try:
        return splu(sparse.csc_array(matrix))
    except RuntimeError as error:
        raise InputError(SINGULAR) from error
