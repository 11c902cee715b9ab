"""A study's regions as one grid, with its network equations.

The states are each bus's angle and then, under `dlpf`, each bus's voltage. Both are multiplied by
`BASE_MVA`, so that every equation and limit is in MW, Mvar or hundredths of a p.u.
"""

from dataclasses import fields
from functools import cached_property
from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tests.reference.wind import bands, mixtures_by_period, variance

BASE_MVA = 100.0
_OWNING_BUS = {"storage": "bus", "shedding": "bus", "curtailment": "bus", "dc_lines": "from_bus"}


def _joined(regions, table_of, owning_bus, periods):
    """Every region's own rows. `region` and `row` say where each one came from."""
    parts = []
    for region in regions:
        if (table := table_of(region)) is None:
            continue
        own = np.flatnonzero(np.isin(getattr(table, owning_bus), region.buses.number))
        part = {"region": np.full(len(own), region.name), "row": own}
        part["base_mva"] = np.full(len(own), region.base_mva)
        for field in fields(table):
            values = getattr(table, field.name)[own]
            is_series = values.ndim == 2
            part[field.name] = np.broadcast_to(values, (len(own), periods)) if is_series else values
        parts.append(part)
    if not parts:
        return None
    return SimpleNamespace(**{key: np.concatenate([p[key] for p in parts]) for key in parts[0]})


def _rows(scale, matrix):
    return sparse.diags_array(scale) @ matrix


class Grid:
    """Elements come in the order of the regions. Series are element × period."""

    def __init__(self, study):
        self.federation = federation = study.federation
        self.wind, self.periods, regions = federation.wind, federation.periods, study.regions
        self.buses = _joined(regions, lambda r: r.buses, "number", self.periods)
        self.branches = _joined(regions, lambda r: r.branches, "from_bus", self.periods)
        self.units = _joined(regions, lambda r: r.generators, "bus", self.periods)
        self.devices = {}
        for key in {key for region in regions for key in region.devices}:
            table = _joined(
                regions, lambda r, k=key: r.devices.get(k), _OWNING_BUS[key], self.periods
            )
            if len(table.row):
                self.devices[key] = table
        self._position = {number: n for n, number in enumerate(self.buses.number.tolist())}
        farm_buses = {farm: bus for region in regions for farm, bus in region.farm_buses.items()}
        self.at_farms = self.at([farm_buses[farm] for farm in self.wind.names])
        self.farm_mvar_per_mw = np.tan(np.arccos(self.wind.power_factor))
        self.forecast_mw = self.wind.capacity_mw[:, None] * self.wind.forecast
        self.mixtures = mixtures_by_period(self.wind, self.periods)
        self.units_answer = federation.balancing == "shared" and bool(self.wind.names)
        self.shares_are_chosen = self.units_answer and federation.participation == "optimised"
        self._add_unit_limits()
        self._add_total_error()
        self._add_network()
        self._add_state_limits()

    def at(self, bus_numbers):
        """Bus × element: 1 where an element stands."""
        rows = np.array([self._position[int(number)] for number in bus_numbers], dtype=int)
        shape = len(self._position), len(rows)
        return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=shape)

    def _add_unit_limits(self):
        units = self.units
        self.is_on = units.availability_mw != 0
        upper_mw = np.minimum(units.p_max_mw[:, None], units.availability_mw)
        self.upper_mw = np.where(self.is_on, upper_mw, 0.0)
        self.lower_mw = np.where(self.is_on, np.minimum(units.p_min_mw[:, None], upper_mw), 0.0)
        stays_on = self.is_on[:, 1:] & self.is_on[:, :-1]
        self.ramp_mw = np.where(stays_on, units.ramp_mw[:, None], np.inf)
        self.can_answer = units.participates[:, None] & (self.upper_mw > self.lower_mw)

    def _add_total_error(self):
        capacity_mw, risk = self.wind.capacity_mw, self.federation.risk_balance
        totals = [capacity_mw[None]] * self.periods
        (self.low_error_mw,), _ = bands(self.mixtures, totals, risk)
        _, (high_mw,) = bands(self.mixtures, totals, self.federation.risk_surplus or risk)
        self.up_mw, self.down_mw = np.maximum(-self.low_error_mw, 0), np.maximum(high_mw, 0)
        self.error_variance = np.array([variance(m, capacity_mw) for m in self.mixtures])

    def _add_network(self):
        """`p_matrix @ states + p_offset` is the MW that leave each bus, and so for q and flows."""
        buses, branches = self.buses, self.branches
        at_from, at_to = self.at(branches.from_bus), self.at(branches.to_bus)
        across = (at_from - at_to).T
        rebase = BASE_MVA / branches.base_mva
        r, x, c = branches.r_pu * rebase, branches.x_pu * rebase, branches.charging_pu / rebase
        tap, shift = branches.tap, BASE_MVA * np.radians(branches.shift_deg)
        count = len(buses.number)
        self.has_voltages = self.federation.power_flow == "dlpf"
        if self.has_voltages:
            g, b = r / (r**2 + x**2), -x / (r**2 + x**2)

            def terms(of_delta, of_from_voltage, of_to_voltage):
                voltages = _rows(of_from_voltage, at_from.T) + _rows(of_to_voltage, at_to.T)
                return sparse.hstack([_rows(of_delta, across), voltages], "csr"), -of_delta * shift

            self.flow_matrix, self.flow_offset = terms(-b / tap, g / tap, -g)
            q_from, from_offset = terms(-g / tap, -(b + c / 2) / tap**2, b / tap)
            q_to, to_offset = terms(g / tap, b / tap, -(b + c / 2))
            self.voltage_matrix = sparse.eye_array(count, 2 * count, k=count, format="csr")
            shunts = _rows(buses.shunt_mvar / BASE_MVA, self.voltage_matrix)
            self.q_matrix = sparse.csr_array(at_from @ q_from + at_to @ q_to - shunts)
            self.q_offset = at_from @ from_offset + at_to @ to_offset
            self.is_free = np.isnan(buses.held_voltage_pu)
        else:
            assert self.federation.power_flow == "dc"
            self.flow_matrix = sparse.csr_array(_rows(1 / (x * tap), across))
            self.flow_offset = -shift / (x * tap)
        self.p_matrix = sparse.csr_array(across.T @ self.flow_matrix)
        self.p_offset = across.T @ self.flow_offset + buses.shunt_mw

    def _add_state_limits(self):
        """`limit_low ≤ limit_matrix @ states + limit_offset ≤ limit_high`: flows, then voltages."""
        buses, branches = self.buses, self.branches
        rated = np.flatnonzero(branches.flow_limited & np.isfinite(branches.rating_mw))
        rating_mw = branches.rating_mw[rated]
        parts = [(self.flow_matrix[rated], self.flow_offset[rated], -rating_mw, rating_mw)]
        if self.has_voltages:
            chosen = np.flatnonzero(buses.voltage_limited & self.is_free)
            low, high = BASE_MVA * buses.v_min_pu[chosen], BASE_MVA * buses.v_max_pu[chosen]
            parts.append((self.voltage_matrix[chosen], np.zeros(len(chosen)), low, high))
        matrices, *columns = zip(*parts, strict=True)
        self.limit_matrix, self.flow_limit_count = sparse.vstack(matrices, "csr"), len(rated)
        self.limit_offset, self.limit_low, self.limit_high = (
            np.concatenate(column)[:, None] for column in columns
        )

    @cached_property
    def _equations(self):
        """The reference bus's angle in place of its balance, and so for each held voltage."""
        is_reference = self.buses.is_reference
        angles = sparse.eye_array(*self.p_matrix.shape)
        blocks = [_rows(1.0 * ~is_reference, self.p_matrix) + _rows(1.0 * is_reference, angles)]
        if self.has_voltages:
            held = _rows(1.0 * ~self.is_free, self.voltage_matrix)
            blocks.append(_rows(1.0 * self.is_free, self.q_matrix) + held)
        return splu(sparse.vstack(blocks, "csc"))

    def _response(self, mw, mvar, held=0.0):
        sides = [mw * ~self.buses.is_reference[:, None]]
        if self.has_voltages:
            sides.append(np.where(self.is_free[:, None], mvar, held))
        return self._equations.solve(np.vstack(sides))

    def states(self, mw, mvar):
        """For net injections at each bus. The reference bus absorbs what they leave over."""
        if not self.has_voltages:
            return self._response(mw - self.p_offset[:, None], None)
        held = BASE_MVA * self.buses.held_voltage_pu[:, None]
        return self._response(mw - self.p_offset[:, None], mvar - self.q_offset[:, None], held)

    @cached_property
    def effect_of_farms(self):
        """Limit × farm: the change per MW of wind, with its Mvar."""
        mw = self.at_farms.toarray()
        return self.limit_matrix @ self._response(mw, mw * self.farm_mvar_per_mw)

    @cached_property
    def effect_of_units(self):
        mw = self.at(self.units.bus).toarray()
        return self.limit_matrix @ self._response(mw, np.zeros_like(mw))

    def proportional_shares(self):
        """α, which is 0 where units do not answer the error, or none of them can."""
        if not self.units_answer:
            return np.zeros_like(self.upper_mw)
        range_mw = np.where(self.can_answer, self.upper_mw - self.lower_mw, 0.0)
        return range_mw / np.where(range_mw.any(axis=0), range_mw.sum(axis=0), 1.0)

    def error_bands(self, shares):
        """How far the error and the units' answer move each limited value: down, and up."""
        answers = (self.effect_of_units @ shares).T[:, :, None]
        directions = (self.effect_of_farms - answers) * self.wind.capacity_mw
        return bands(self.mixtures, directions, self.federation.risk_state)

    def sheddable(self):
        """The MW that each bus of the shedding table may shed, and the Mvar that go with one."""
        table = self.devices["shedding"]
        at = self.at(table.bus).T
        pd_mw = at @ self.buses.load_mw - table.dc_line_mw[:, None]
        return np.maximum(pd_mw, 0), at @ self.buses.load_mvar / np.where(pd_mw > 0, pd_mw, np.inf)

    def curtailable(self):
        """The forecast of each farm of the curtailment table, and its Mvar per MW."""
        farms = [self.wind.names.index(farm) for farm in self.devices["curtailment"].farm]
        return self.forecast_mw[farms], self.farm_mvar_per_mw[farms, None]

    def initial_mwh(self):
        table = self.devices["storage"]
        return np.where(np.isnan(table.initial_mwh), table.energy_mwh / 2, table.initial_mwh)[
            :, None
        ]

    def final_mwh(self):
        """NaN where it is free or cyclic."""
        given = self.devices["storage"].final_mwh[:, None]
        return np.where(np.isnan(given), self.initial_mwh(), np.where(given >= 0, given, np.nan))

    def load_and_wind(self):
        """The MW and Mvar that enter each bus before anything is decided."""
        wind_mvar = self.farm_mvar_per_mw[:, None] * self.forecast_mw
        return (
            self.at_farms @ self.forecast_mw - self.buses.load_mw,
            self.at_farms @ wind_mvar - self.buses.load_mvar,
        )


def polynomial_terms(costs):
    """The quadratic, linear and constant terms of each curve, which are 0 for a piecewise one."""
    names = "quadratic", "linear", "constant"
    return np.array([[getattr(cost, name, 0.0) for cost in costs] for name in names])


def piecewise_lines(costs):
    """Each piecewise curve's row, with the slopes and intercepts of which it is the highest."""
    for row, cost in enumerate(costs):
        if hasattr(cost, "cost_per_h"):
            p_mw, per_h = np.array(cost.p_mw), np.array(cost.cost_per_h)
            slopes = np.diff(per_h) / np.diff(p_mw)
            yield row, slopes[:, None], (per_h[:-1] - slopes * p_mw[:-1])[:, None]
