"""What a region file may hold. A missing limit, or null, means that there is none."""

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag, create_model

from ccopf_agents.devices.table import DEVICES
from ccopf_agents.files.entries import entry_model
from ccopf_agents.files.validation import Name
from ccopf_agents.model.region import Branches, Buses, Generators

Number = Annotated[int, Field(ge=-(2**53), le=2**53)]


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


class QuadraticEntry(_Entry):
    quadratic: float = Field(0.0, ge=0)
    linear: float
    constant: float = 0.0


class PiecewiseEntry(_Entry):
    p_mw: list[float] = Field(min_length=2)
    cost_per_h: list[float] = Field(min_length=2)


def _cost_kind(value: Any) -> str:
    piecewise = isinstance(value, dict) and value.keys() & PiecewiseEntry.model_fields.keys()
    return "<piecewise>" if piecewise else "<quadratic>"


_COST = Annotated[
    Annotated[QuadraticEntry, Tag("<quadratic>")] | Annotated[PiecewiseEntry, Tag("<piecewise>")],
    Discriminator(_cost_kind),
]
if TYPE_CHECKING:
    BusEntry = Any
    BranchEntry = Any
    GeneratorEntry = Any
else:
    BusEntry, BranchEntry = entry_model(Buses, _Entry, {}), entry_model(Branches, _Entry, {})
    GeneratorEntry = entry_model(Generators, _Entry, {object: _COST})


def _bus_number(key: str) -> int:
    """JSON's keys are text. One spelling for each number keeps two keys from meaning one bus."""
    if not key.removeprefix("-").isdecimal() or str(int(key)) != key:
        raise ValueError("should be a bus number, such as 17.")
    return int(key)


class _GridEntry(_Entry):
    format: str
    format_version: int
    name: Name
    base_mva: float = Field(gt=0)
    periods: int = Field(ge=1)
    far_buses: dict[Annotated[Number, BeforeValidator(_bus_number)], Name] = {}
    farm_buses: dict[str, Number] = {}
    buses: list[BusEntry] = Field(min_length=1)
    branches: list[BranchEntry] = []
    generators: list[GeneratorEntry] = []


if TYPE_CHECKING:
    RegionEntry = _GridEntry
else:
    RegionEntry = create_model(
        "RegionEntry",
        __base__=_GridEntry,
        **{key: (list[entry_model(kind, _Entry, {})], []) for key, kind in DEVICES.items()},
    )
