"""Every table of a result, each beside its type in the API. A family of limits is one too."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.model import result as results
from ccopf_agents.model.arrays import Floats, Ints, Texts
from ccopf_agents.model.device import Device
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.limit_families import LIMIT_FAMILIES
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import RegionResult
from ccopf_agents.model.result_table import Columns, ResultColumns, ResultTable


@dataclass(frozen=True, eq=False, repr=False)
class Dispatch(ResultColumns):
    """Each generator's output in each period."""

    period: Ints
    generator: Ints
    bus: Ints
    p_mw: Floats


class DispatchTable(ResultTable):
    file, api, is_schedule = "dispatch", Dispatch, True

    def labels(self) -> Columns:
        return {"generator": self.region.generators.number, "bus": self.region.generators.bus}

    def columns(self, result: RegionResult) -> Columns:
        return {"p_mw": result.dispatch_mw}

    def result_fields(self, stored: Columns) -> dict[str, Any]:
        return {"dispatch_mw": stored["p_mw"]}


@dataclass(frozen=True, eq=False, repr=False)
class Prices(ResultColumns):
    """Each bus's price in each period, in $/MWh: `price = energy + congestion + loss`."""

    period: Ints
    bus: Ints
    price: Floats
    energy: Floats
    congestion: Floats
    loss: Floats | None = None
    """Only under `ac`."""


class PriceTable(ResultTable):
    file, api, derived = "prices", Prices, ("price",)

    def labels(self) -> Columns:
        return {"bus": self.region.buses.number}

    def columns(self, result: RegionResult) -> Columns:
        energy = np.broadcast_to(result.energy_price, result.congestion_price.shape)
        columns = {"price": result.price, "energy": energy, "congestion": result.congestion_price}
        return columns if result.loss_price is None else columns | {"loss": result.loss_price}

    def result_fields(self, stored: Columns) -> dict[str, Any]:
        return {
            "energy_price": stored["energy"][0],
            "congestion_price": stored["congestion"],
            "loss_price": stored.get("loss"),
        }


@dataclass(frozen=True, eq=False, repr=False)
class Ties(ResultColumns):
    """What each ISO exports over each of its tie lines in each period."""

    period: Ints
    branch: Ints
    bus: Ints
    far_bus: Ints
    far_iso: Texts
    export_mw: Floats


class TieTable(ResultTable):
    file, api, derived = "ties", Ties, ("far_iso", "export_mw")

    def labels(self) -> Columns:
        ties = self.region.branches.take(self.region.is_tie)
        ends, leaves = [ties.from_bus, ties.to_bus], self.region.owns_branch[self.region.is_tie]
        bus, far_bus = np.where(leaves, ends, ends[::-1])
        return {"branch": ties.number, "bus": bus, "far_bus": far_bus}

    def columns(self, result: RegionResult) -> Columns:
        region = self.region
        far_isos = [region.far_buses[bus] for bus in self.labels()["far_bus"].tolist()]
        export_mw = np.where(region.owns_branch[:, None], result.flows.value, -result.delivered_mw)
        return {"far_iso": np.array(far_isos, dtype=str), "export_mw": export_mw[region.is_tie]}


@dataclass(frozen=True, eq=False, repr=False)
class Reserves(ResultColumns):
    """Each generator's share of the wind error in each period, and the room it keeps for that."""

    period: Ints
    generator: Ints
    share: Floats
    up_mw: Floats
    down_mw: Floats


class ReserveTable(ResultTable):
    file, api, is_schedule = "reserves", Reserves, True

    def applies(self, federation: Federation) -> bool:
        return federation.shares_wind_error

    def labels(self) -> Columns:
        return {"generator": self.region.generators.number}

    def element_keys(self) -> list[tuple[Any, ...]]:
        return DispatchTable(self.region).element_keys()

    def columns(self, result: RegionResult) -> Columns:
        return vars(result.reserves) if result.reserves else {}

    def result_fields(self, stored: Columns) -> dict[str, Any]:
        return {"reserves": results.Reserves(**stored)}


@dataclass(frozen=True, eq=False, repr=False)
class Commitment(ResultColumns):
    """Whether each generator is on (1) or off (0) in each period."""

    period: Ints
    generator: Ints
    on: Ints


class CommitmentTable(ResultTable):
    file, api, is_schedule = "commitment", Commitment, True

    def applies(self, federation: Federation) -> bool:
        return federation.commitment != "none"

    def labels(self) -> Columns:
        return {"generator": self.region.generators.number}

    def element_keys(self) -> list[tuple[Any, ...]]:
        return DispatchTable(self.region).element_keys()

    def columns(self, result: RegionResult) -> Columns:
        return {} if result.commitment is None else {"on": result.commitment.astype(np.int64)}

    def result_fields(self, stored: Columns) -> dict[str, Any]:
        if not np.isin(stored["on"], (0, 1)).all():
            raise InputError(f"In the commitment.csv of {self.region.name}, `on` should be 0 or 1.")
        return {"commitment": stored["on"] > 0}


class DeviceResults(ResultTable):
    is_schedule = True

    def __init__(self, region: Region, device: Device) -> None:
        super().__init__(region)
        self.file, self._device = device.key, device

    def labels(self) -> Columns:
        return self._device.labels

    def columns(self, result: RegionResult) -> Columns:
        return {name: result.devices[self.file][name] for name in self._device.result_columns}

    def result_fields(self, stored: Columns) -> dict[str, Any]:
        return {"devices": {self.file: stored}}

    def stored_columns(self, federation: Federation) -> list[str]:
        return list(self._device.result_columns)


RESULT_TABLES: tuple[type[ResultTable], ...] = (
    DispatchTable,
    PriceTable,
    *LIMIT_FAMILIES,
    TieTable,
    ReserveTable,
    CommitmentTable,
)
"""All but those of the devices. The dispatch stays first."""


def tables_of(region: Region) -> list[ResultTable]:
    devices = [DeviceResults(region, device) for _, device in sorted(region.devices.items())]
    return [*(kind(region) for kind in RESULT_TABLES), *devices]


def result_from(tables: Mapping[ResultTable, Columns], **rest: Any) -> RegionResult:
    """From each table's stored columns, and the fields that no table has."""
    for table, stored in tables.items():
        for name, value in table.result_fields(stored).items():
            # Several tables share `limits`, and several share `devices`.
            rest[name] = rest.get(name, {}) | value if isinstance(value, dict) else value
    return RegionResult(**rest)
