"""What a comparison finds. These fields are the keys of `ccopf compare --json`."""

import json
from dataclasses import asdict, dataclass

FORMAT = "ccopf-compare"
VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Figures:
    """Of one ISO in one run, over all periods. Money is in $, and prices are in $/MWh."""

    cost: float
    payment: float
    """What it pays other ISOs, less what they pay it."""
    export_mwh: float
    losses_mwh: float
    curtailed_mwh: float
    shed_mwh: float
    lowest_price: float
    mean_price: float | None
    """Weighted by load. None for an ISO that has none."""
    highest_price: float


@dataclass(frozen=True)
class IsoGain:
    name: str
    gain: float
    """Its cost and payment in A, less those in B."""
    a: Figures
    b: Figures


@dataclass(frozen=True)
class LimitChange:
    """A limit on the network that binds in either run."""

    name: str
    place: str
    iso: str
    periods_a: int
    """In how many periods of A it binds."""
    periods_b: int


@dataclass(frozen=True)
class ComparedRun:
    folder: str
    name: str
    alone: bool
    cost: float


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """From run A to run B."""

    a: ComparedRun
    b: ComparedRun
    saving: float
    """The cost of A less that of B, in $. The gains add up to it."""
    isos: tuple[IsoGain, ...]
    limits: tuple[LimitChange, ...]
    """Those that change most come first."""
    differences: tuple[str, ...]
    """In what the two studies differ."""
    notes: tuple[str, ...]
    """What a reader must know to judge the gains."""

    @property
    def verdict(self) -> str:
        """The saving, in a sentence."""
        amount = f"{abs(self.saving):,.2f} $"
        if abs(self.saving) < 0.005:
            return "A and B cost the same."
        if self.a.cost > 0:
            amount += f" ({100 * abs(self.saving) / self.a.cost:.3g}%)"
        return f"B costs {amount} {'less' if self.saving > 0 else 'more'} than A."

    def as_json(self) -> str:
        return json.dumps({"format": FORMAT, "format_version": VERSION} | asdict(self), indent=2)
