"""verify.json: the answers to the three questions. Periods are counted from 1."""

import hashlib
import json
from dataclasses import asdict, dataclass
from typing import Literal

from ccopf_agents.errors import period_words
from ccopf_agents.formats.private_files import write_private
from ccopf_agents.model.federation import PowerFlow
from ccopf_agents.run_folder.folder import RunFolder
from ccopf_agents.run_folder.layout import VERIFICATION

FORMAT = "ccopf-verify"
VERSION = 1

Kind = Literal[
    "supply",
    "capacity",
    "ramp",
    "flow",
    "voltage",
    "angle",
    "reserve",
    "device",
    "export",
    "commitment",
]
Side = Literal["lower", "upper"]


@dataclass(frozen=True)
class Breach:
    """A constraint that the dispatch breaks, in its worst period."""

    kind: Kind
    constraint: str
    iso: str | None
    period: int
    amount: float
    unit: str


@dataclass(frozen=True, kw_only=True)
class OptimumCheck:
    """Is it the central optimum, and feasible?"""

    passed: bool
    problems: tuple[str, ...]
    """One sentence for each reason why not."""
    central_status: Literal["optimal", "infeasible"]
    central_cost: float | None
    cost: float | None = None
    """Of the result tables as they were on disk. None where they could not be read."""
    relative_gap: float | None = None
    worst_excess_mw: float | None = None
    """How far past its limit any constraint is, with 1 p.u. of voltage as 100 MW and 1° as 10."""
    breaches: tuple[Breach, ...] = ()
    tolerance: float = 1e-8
    """The relative gap that is allowed."""
    notes: tuple[str, ...] = ()
    """Sentences on what the comparison can and cannot show for this run."""


@dataclass(frozen=True)
class Rate:
    """The share of samples, and the confidence interval of the probability behind it."""

    rate: float
    low: float
    high: float


@dataclass(frozen=True)
class Risk:
    """How often one chance constraint breaks, on its worst side and in its worst period."""

    kind: Kind
    constraint: str
    iso: str | None
    side: Side
    period: int
    target: float
    rate: float
    low: float
    high: float
    passed: bool


@dataclass(frozen=True, kw_only=True)
class ChanceCheck:
    """Do the chance constraints hold?"""

    passed: bool
    samples: int
    """For the network's limits. In an `ac` run, each is an AC power flow in every period."""
    balance_samples: int
    """For supply and capacities, whose target is smaller."""
    seed: int
    confidence: float
    """That all intervals hold at once."""
    risks: tuple[Risk, ...]
    """Every chance constraint: failures first, then by rate over target."""
    any_limit: tuple[Rate, ...]
    """For each period, how often at least one limit on the network breaks."""
    notes: tuple[str, ...] = ()
    """Sentences on how an `ac` run was sampled and judged."""


@dataclass(frozen=True)
class Deviation:
    """A limited value, such as a flow, under the linear model and under AC."""

    element: str
    iso: str
    period: int
    linear: float
    ac: float
    unit: str
    limit: float | None = None
    """The limit that AC breaks, in a list of broken limits."""
    time: str = ""
    """When the period begins. Empty if the study has no dates."""


@dataclass(frozen=True, kw_only=True)
class AcCases:
    """The worst of several AC power flows. Figures are None where none converged."""

    attempted: int
    converged: int
    worst_flow: Deviation | None = None
    worst_voltage: Deviation | None = None
    """None under `dc` too."""
    losses_mw: tuple[float, float] | None = None
    """The least and the most. The linear model has none, so the reference bus supplies them."""
    surplus_mw: tuple[float, float] | None = None
    """The least and the most that the reference bus absorbs, before losses."""
    broken_limits: tuple[Deviation, ...] = ()


@dataclass(frozen=True, kw_only=True)
class PhysicsCheck:
    """How far is the linear model from physics? This never fails a run."""

    reference_bus: int
    forecast: AcCases
    samples: AcCases | None
    """None without wind."""
    warnings: tuple[str, ...]
    """One sentence for each way in which the linear model is poor here."""


@dataclass(frozen=True, kw_only=True)
class Verification:
    """What `ccopf verify` found. Its fields are the keys of verify.json."""

    passed: bool
    """Whether `optimum` and `chance` both passed."""
    status: Literal["optimal", "infeasible"]
    """What the run says of itself."""
    optimum: OptimumCheck
    chance: ChanceCheck | None = None
    """None without wind, and without a dispatch."""
    physics: PhysicsCheck | None = None
    """None without a dispatch, and for an `ac` run, whose other answers come from AC flows."""
    dispatch_digest: str
    """Tells whether a table of the schedule has changed since."""
    power_flow: PowerFlow | None = None
    """The run's model of the network. None in the files of releases that had only linear ones."""

    @property
    def ac_caveat(self) -> str | None:
        """Why a linear run's schedule does not hold under AC at the forecast, and the remedy."""
        if self.physics is None:
            return None
        forecast, faults = self.physics.forecast, []
        if broken := forecast.broken_limits:
            count = "a limit" if len(broken) == 1 else f"{len(broken):,} limits"
            worst = max(broken, key=_severity)
            faults.append(f"breaks {count} ({'worst: ' * (len(broken) > 1)}{_overload(worst)})")
        if lost := forecast.attempted - forecast.converged:
            faults.append(f"has no power flow solution in {lost} of {forecast.attempted} periods")
        if not faults:
            return None
        return (
            f"Under AC, with the wind at its forecast, the schedule {' and '.join(faults)}. "
            "Solve it with `power_flow: ac` (or --power-flow ac), by secure-sum or central."
        )

    def as_json(self) -> str:
        return json.dumps({"format": FORMAT, "format_version": VERSION} | asdict(self), indent=2)


def _severity(broken: Deviation) -> tuple[bool, float]:
    """Overloads come before voltages, and each is measured against its limit."""
    return broken.unit == "MW", abs(broken.ac / (broken.limit or 1.0) - 1)


def _overload(broken: Deviation) -> str:
    if broken.unit == "MW" and broken.limit:
        level = f"{abs(broken.ac):,.1f} MW, {broken.ac / broken.limit:.1%} of its rating,"
    else:
        level = f"{broken.ac:.4f} {broken.unit} against a limit of {broken.limit:g}"
    return f"{broken.element} at {level} in {period_words(broken.period, broken.time)}"


def dispatch_digest(run: RunFolder) -> str:
    digest = hashlib.sha256()
    for path in (path for agent in run.agents.values() for path in agent.schedule_files):
        if path.is_file():
            digest.update(path.read_bytes())
    return digest.hexdigest()


def write_verification(run: RunFolder, verification: Verification) -> None:
    write_private(run.path / VERIFICATION, f"{verification.as_json()}\n".encode())


def read_verification(run: RunFolder) -> Verification | None:
    """None where the run has not been verified."""
    from ccopf_agents.formats.header import read_json

    path = run.path / VERIFICATION
    return read_json(path, Verification, FORMAT, VERSION) if path.exists() else None
