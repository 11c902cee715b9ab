"""summary.json: how a run ended, and what it cost in money, time and traffic."""

import json
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self

from ccopf_agents.errors import (
    CcopfError,
    FederationError,
    InfeasibleError,
    InputError,
    PeerError,
    Shortfall,
)
from ccopf_agents.formats.private_files import write_private
from ccopf_agents.run_folder.layout import RUN_FORMAT, SUMMARY

if TYPE_CHECKING:
    from ccopf_agents.model.federation import Federation
    from ccopf_agents.model.result import RegionResult

VERSION = 3
"""A run that is unconfirmed or has a `lower_bound` needs 3, and one with `alone` 2, lest it pass
for the joint optimum."""
_PROVEN_GAP = 1e-8

Status = Literal["optimal", "feasible", "unconfirmed", "infeasible", "failed"]


@dataclass(frozen=True)
class Step:
    name: str
    seconds: float
    rounds: int = 0
    bytes_sent: int = 0
    bytes_received: int = 0


@dataclass(frozen=True)
class Span:
    """One stay in a step, in seconds since the epoch. A step may have several."""

    step: str
    start: float
    end: float


@dataclass(frozen=True)
class Failure:
    message: str
    iso: str | None = None
    """The ISO at fault, if one is."""
    step: str | None = None
    """Where the run stopped."""
    exit_code: int = FederationError.exit_code

    def as_error(self) -> CcopfError:
        if self.exit_code == InputError.exit_code:
            return InputError(self.message)
        return PeerError(self.iso, self.message) if self.iso else FederationError(self.message)


type Verdict = RegionResult | InfeasibleError | Failure


@dataclass(frozen=True)
class BindingLimit:
    name: str
    place: str
    periods: int
    """In how many it binds."""
    saving: float
    """$ over all periods for one more MW of room, or 0.001 p.u."""


@dataclass(frozen=True)
class AgentSummary:
    name: str
    pid: int | None = None
    bytes_sent: int = 0
    bytes_received: int = 0
    own_cost: float | None = None
    reserve_cost: float | None = None
    """The part of `own_cost` that is for reserve."""
    uncovered_costs: dict[str, float] = field(default_factory=dict)
    """With commitment: the units that earn less at the prices than they cost, and by how much."""
    export_mwh: float | None = None
    losses_mwh: float | None = None
    curtailed_mwh: float | None = None
    shed_mwh: float | None = None
    lowest_price: float | None = None
    highest_price: float | None = None
    binding_limits: tuple[BindingLimit, ...] = ()
    """Its own, the costliest first."""
    remarks: tuple[str, ...] = ()
    """What its operator must be told about its schedule."""
    dispatch_digest: str | None = None
    table_digests: dict[str, str] = field(default_factory=dict)
    """Of reserves.csv and of each device's table, by the file's name without `.csv`."""
    peak_memory_bytes: int | None = None
    steps: tuple[Step, ...] = ()
    timeline: tuple[Span, ...] = ()
    convergence: tuple[float, ...] = ()
    """The relative error before each Newton step."""

    def with_steps(self, steps: Sequence[Step], timeline: tuple[Span, ...]) -> Self:
        return replace(
            self,
            bytes_sent=sum(step.bytes_sent for step in steps),
            bytes_received=sum(step.bytes_received for step in steps),
            steps=tuple(steps),
            timeline=timeline,
        )

    def without_result(self) -> AgentSummary:
        bare = AgentSummary(self.name, self.pid, peak_memory_bytes=self.peak_memory_bytes)
        return replace(bare, convergence=self.convergence).with_steps(self.steps, self.timeline)


@dataclass(frozen=True, kw_only=True)
class Summary:
    """Of a whole run, or of one ISO's part in it."""

    scope: Literal["federation", "agent"]
    name: str
    status: Status
    protocol: str
    """`te`, `secure-sum`, a plug-in's name, or `central`."""
    alone: bool = False
    """Whether each ISO had to meet its own load."""
    start: str | None = None
    """When period 1 begins, as ISO 8601 writes it. None if the study has no dates."""
    objective: float | None = None
    lower_bound: float | None = None
    """Under an optimised commitment: what a relaxation costs, in $."""
    bound_is_proven: bool | None = None
    """Whether no commitment can cost less than that."""
    run_id: str | None = None
    started: float = 0.0
    """Seconds since the epoch."""
    seconds: float = 0.0
    recorded: bool = False
    error: Failure | None = None
    shortfalls: tuple[Shortfall, ...] = ()
    roles: tuple[str, ...] = ()
    """The ISOs of which any two could open the Newton system."""
    caveats: tuple[str, ...] = ()
    declared_arrays: dict[str, str] = field(default_factory=dict)
    """What a plug-in says that each of its arrays means."""
    statistics: dict[str, int] = field(default_factory=dict)
    steps: tuple[Step, ...] = ()
    agents: tuple[AgentSummary, ...] = ()

    @classmethod
    def begun(cls, federation: Federation, started: float, *, recorded: bool = False) -> Self:
        """What is known of a whole run before it has a verdict."""
        return cls(
            scope="federation",
            name=federation.name,
            status="failed",
            protocol=federation.protocol,
            start=federation.start,
            started=started,
            recorded=recorded,
        )

    @property
    def exit_code(self) -> int:
        if self.status == "infeasible":
            return InfeasibleError.exit_code
        return self.error.exit_code if self.error else 0

    @property
    def has_result(self) -> bool:
        return self.status in ("optimal", "feasible", "unconfirmed")

    @property
    def reservation(self) -> str:
        """What whoever uses an unconfirmed result must be told. Empty for any other run."""
        if self.status != "unconfirmed":
            return ""
        if self.scope == "federation":
            return "The run is unconfirmed: it did not end in order, but every ISO has its result."
        return (
            "The result is unconfirmed: it is complete and has been kept, but another ISO may lack "
            "its own. Ask the others before you act on it."
        )

    @property
    def remarks(self) -> tuple[str, ...]:
        return tuple(f"{agent.name}: {text}" for agent in self.agents for text in agent.remarks)

    def total(self, name: str) -> float | None:
        """The sum of a field of `agents`. The first release knew no devices, and wrote none."""
        return sum(getattr(a, name) or 0.0 for a in self.agents) if self.has_result else None

    def with_verdict(self, verdict: Verdict) -> Self:
        """The summary of a run that ends now."""
        ended = replace(self, seconds=time.time() - self.started)
        if isinstance(verdict, Failure):
            agents = tuple(agent.without_result() for agent in self.agents)
            no_verdict = replace(ended, objective=None, shortfalls=(), agents=agents)
            no_verdict = replace(no_verdict, lower_bound=None, bound_is_proven=None)
            return replace(no_verdict, status="failed", error=verdict)
        if isinstance(verdict, InfeasibleError):
            return replace(ended, status="infeasible", shortfalls=verdict.shortfalls)
        return ended._with_cost_of(verdict)

    def _with_cost_of(self, solved: RegionResult | Summary) -> Self:
        assert solved.objective is not None
        cost, bound = float(solved.objective), solved.lower_bound
        is_optimal = bound is None or (
            solved.bound_is_proven and cost - bound <= _PROVEN_GAP * max(abs(cost), 1.0)
        )
        return replace(
            self,
            status="optimal" if is_optimal else "feasible",
            objective=cost,
            lower_bound=bound,
            bound_is_proven=solved.bound_is_proven,
            statistics={name: int(count) for name, count in solved.statistics.items()},
        )

    @property
    def bound_words(self) -> str:
        """How far an optimised commitment may be from the best. Empty for any other run."""
        if self.lower_bound is None or self.objective is None:
            return ""
        gap = (self.objective - self.lower_bound) / max(abs(self.objective), 1.0)
        bound = f"{self.lower_bound:,.2f} $, which is {gap:.2%} less."
        if self.bound_is_proven:
            return f"No commitment can cost less than {bound}"
        return f"The relaxation costs {bound} It is not convex here, so that is no proven bound."

    def cut_short(self, failure: Failure) -> Self:
        """After a fault. A result that this summary states is kept, as unconfirmed."""
        ended = self.with_verdict(failure)
        if self.has_result:
            return replace(self, status="unconfirmed", error=failure, seconds=ended.seconds)
        return ended

    def joined(self, parts: Sequence[Summary]) -> Self:
        """Of the whole run, from every ISO's own summary. It has a result only if all have."""
        agents, first = tuple(part.agents[0] for part in parts), parts[0]
        whole = replace(
            self,
            run_id=next((part.run_id for part in parts if part.run_id), None),
            seconds=time.time() - self.started,
            roles=max(part.roles for part in parts),
            steps=total_steps(agents),
            agents=agents,
        )
        if all(part.has_result for part in parts):
            return whole._with_cost_of(first)
        if all(part.status == "infeasible" for part in parts):
            return whole.with_verdict(InfeasibleError(_named_shortfalls(parts)))
        return whole

    def seen_by(self, agent: AgentSummary) -> Self:
        """For one ISO's own folder, without the others' entries and shortfalls."""
        shortfalls = tuple(s for s in self.shortfalls if s.owner in (None, agent.name))
        return replace(self, scope="agent", shortfalls=shortfalls, agents=(agent,))

    def raise_unless_optimal(self) -> None:
        if self.status == "infeasible":
            raise InfeasibleError(self.shortfalls)
        if self.error:
            message = f"{self.error.message}\n{self.reservation}".rstrip()
            raise replace(self.error, message=message).as_error()

    def as_json(self) -> str:
        is_new = self.status == "unconfirmed" or self.lower_bound is not None
        version = 3 if is_new else 2 if self.alone else 1
        header = {"format": RUN_FORMAT, "format_version": version}
        totals = {name: self.total(name) for name in ("curtailed_mwh", "shed_mwh")}
        content = header | totals | asdict(self)
        return json.dumps(content, indent=2, default=lambda scalar: scalar.item())

    def as_bytes(self) -> bytes:
        return f"{self.as_json()}\n".encode()


def timeline_of(steps_begun: Sequence[tuple[str, float]], end: float) -> tuple[Span, ...]:
    """Each step lasts until the next begins."""
    ends = [*(start for _, start in steps_begun[1:]), end]
    return tuple(Span(*begun, until) for begun, until in zip(steps_begun, ends, strict=False))


def total_steps(agents: Sequence[AgentSummary]) -> tuple[Step, ...]:
    """For each step the longest time and most rounds of any agent, and the bytes of all."""
    by_name: dict[str, list[Step]] = {}
    for agent in sorted(agents, key=lambda agent: -len(agent.steps)):
        for step in agent.steps:
            by_name.setdefault(step.name, []).append(step)
    return tuple(
        Step(
            name,
            seconds=max(step.seconds for step in steps),
            rounds=max(step.rounds for step in steps),
            bytes_sent=sum(step.bytes_sent for step in steps),
            bytes_received=sum(step.bytes_received for step in steps),
        )
        for name, steps in by_name.items()
    )


def _named_shortfalls(summaries: Sequence[Summary]) -> tuple[Shortfall, ...]:
    """Each shortfall as its owner tells it, in the order that all agents share."""
    ranked = [
        (rank, shortfall)
        for summary in summaries
        for rank, shortfall in enumerate(summary.shortfalls)
        if shortfall.owner == summary.agents[0].name
        or (shortfall.owner is None and summary is summaries[0])
    ]
    return tuple(shortfall for _, shortfall in sorted(ranked, key=lambda entry: entry[0]))


def write_summary(folder: Path, summary: Summary) -> None:
    write_private(folder / SUMMARY, summary.as_bytes())


def read_summary(folder: Path) -> Summary:
    # Late, since the launcher imports this module before it starts the supervisor.
    from ccopf_agents.formats.header import read_json

    return read_json(folder / SUMMARY, Summary, RUN_FORMAT, VERSION)
