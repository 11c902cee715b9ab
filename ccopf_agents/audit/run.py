"""Audit a recorded run: reconstruct from each view alone, and only then score."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import get_args

import numpy as np

from ccopf_agents.audit.mapped.grid_map import GridMap
from ccopf_agents.audit.private_sums import estimate_addends
from ccopf_agents.audit.reconstruct import reconstruct
from ccopf_agents.audit.result import (
    FAILING_KINDS,
    NO_PROOF,
    Audit,
    Finding,
    Hiding,
    Outcome,
    ViewAudit,
)
from ccopf_agents.audit.score import findings_of, learned_from
from ccopf_agents.audit.truth import Truth
from ccopf_agents.audit.view import Insider, RecordEndedError, View
from ccopf_agents.errors import InputError
from ccopf_agents.exchange.journal import damaged
from ccopf_agents.exchange.recording import RECORD_NAME, read_payloads
from ccopf_agents.files.validation import suggest
from ccopf_agents.model.arrays import Floats
from ccopf_agents.protocols.secure_sum.roles import roles_of, root_of
from ccopf_agents.protocols.table import PROTOCOLS
from ccopf_agents.run_folder.folder import RunFolder, open_run_folder

_MOST_VIEWS = 10
_LAST_STEPS = ("decrypt", "settle")


def audit_run(folder: Path, as_names: Sequence[str] = (), *, with_map: bool = False) -> Audit:
    """Audit the coalition `as_names`, or else each ISO in turn. Writes nothing."""
    run = open_run_folder(folder)
    recorded = _recorded_members(run)
    if as_names:
        coalitions = [_coalition(run, as_names)]
    else:
        first = roles_of(run.federation) or (root_of(run.federation),)
        chosen = [name for name in first if name in recorded]
        if len(recorded) <= _MOST_VIEWS:
            chosen += [name for name in recorded if name not in chosen]
        coalitions = [(name,) for name in chosen or recorded[:1]]
    grid_map = _grid_map(run) if with_map else None
    insiders = _Insiders(run)
    views = [insiders.view(names) for names in coalitions]
    attempts = [(view, reconstruct(view, grid_map)) for view in views]

    truth = _truth(run) if run.is_whole else None
    audits = [
        ViewAudit(
            names=tuple(view.insiders),
            has_root=run.federation.protocol == "secure-sum" and view.root is not None,
            findings=findings_of(claims, tuple(view.insiders), view.others, truth),
            learned=learned_from(claims, truth),
            roles=_roles_in(view),
        )
        for view, claims in attempts
    ]
    audits.sort(key=lambda view: (not _leaks(view.findings), not view.has_root))
    by_kind = zip(*(view.findings for view in audits), strict=True)
    worst = tuple(max(findings, key=_severity) for findings in by_kind)
    hiding: tuple[Hiding, ...] = ()
    if truth and run.federation.protocol == "te":
        hiding = tuple(_hiding(views, insiders, recorded, truth))
    return Audit(
        name=run.summary.name,
        protocol=run.federation.protocol,
        run_id=run.summary.run_id,
        scored=truth is not None,
        leaked=_leaks(worst),
        findings=worst,
        views=tuple(audits),
        hiding=hiding,
        notes=tuple(_notes(run, views, bool(as_names))),
        with_map=with_map,
    )


class _Insiders:
    """Reads an ISO's region and record when a view first needs them."""

    def __init__(self, run: RunFolder) -> None:
        self._run = run
        self._read: dict[str, Insider] = {}

    def view(self, names: Sequence[str]) -> View:
        for name in set(names) - self._read.keys():
            agent = self._run.agents[name]
            payloads = list(read_payloads(agent.path))
            # Half a record of a finished run would pass for a run that gave little away.
            is_complete = any(payload.step in _LAST_STEPS for payload in payloads)
            if self._run.summary.has_result and not is_complete:
                raise damaged(str(agent.path / RECORD_NAME), "it ends before the run did")
            result = agent.result() if self._run.summary.has_result else None
            self._read[name] = Insider(agent.region, payloads, result)
        insiders = {name: self._read[name] for name in names}
        return View(self._run.federation, insiders, self._run.summary.declared_arrays)


def _recorded_members(run: RunFolder) -> list[str]:
    if run.summary.protocol == "central":
        raise InputError(
            f"{run.path} was solved centrally, so nothing was sent. "
            "Audit a run made with `ccopf run --record`."
        )
    if len(run.federation.members) == 1:
        raise InputError(f"{run.path} is the run of a single ISO, which sends nothing to audit.")
    recorded = [name for name, agent in run.agents.items() if (agent.path / RECORD_NAME).is_file()]
    if not recorded:
        raise InputError(f"{run.path} holds no payloads. Repeat the run with --record.")
    return recorded


def _coalition(run: RunFolder, names: Sequence[str]) -> tuple[str, ...]:
    members = run.federation.members
    for name in names:
        if name not in members:
            hint = suggest(str(name), list(members))
            raise InputError(f"{name!r} is not an ISO of this run. {hint}")
        if name not in run.agents:
            raise InputError(f"{run.path} does not hold the folder of {name}, so not its view.")
    if set(names) == set(members):
        raise InputError("A coalition of all ISOs has no one left to learn about. Leave one out.")
    return tuple(name for name in members if name in names)


def _grid_map(run: RunFolder) -> GridMap:
    if not run.is_whole:
        raise InputError(
            f"--with-map reads every region's network, and {run.path} does not hold all regions. "
            "Audit the folder of the whole run, or leave the option out."
        )
    return GridMap(run.federation, run.regions)


def _roles_in(view: View) -> tuple[str, ...]:
    roles = view.roles._asdict() if view.roles else {}
    return tuple(role for role, name in roles.items() if name in view.insiders)


def _truth(run: RunFolder) -> Truth:
    if not run.summary.has_result:
        return Truth(run.federation, run.regions, None)
    return Truth(run.federation, run.regions, lambda name: run.agents[name].result())


def _leaks(findings: Sequence[Finding]) -> bool:
    return any(f.kind in FAILING_KINDS and f.outcome == "recovered" for f in findings)


def _severity(finding: Finding) -> tuple[int, float]:
    share = (finding.recovered or 0) / (finding.total or 1)
    return -get_args(Outcome).index(finding.outcome), share


def _hiding(
    views: Sequence[View], insiders: _Insiders, recorded: Sequence[str], truth: Truth
) -> Iterator[Hiding]:
    """For each neighbour of an audited view: the closest of those, then all its neighbours."""
    measured = [hiding for view in views for hiding in _measure(view, truth)]
    graph = views[0].graph
    for target in graph.members:
        if rows := [hiding for hiding in measured if hiding.target == target]:
            closest, neighbours = min(rows, key=lambda row: row.error_mw), graph.neighbours[target]
            yield closest
            if closest.observers != neighbours and set(neighbours) <= set(recorded):
                together = _measure(insiders.view(neighbours), truth)
                yield from (hiding for hiding in together if hiding.target == target)


def _measure(view: View, truth: Truth) -> Iterator[Hiding]:
    def rms(values: Floats) -> float:
        return float(np.sqrt(np.mean(values**2)))

    with suppress(RecordEndedError):
        for target, (demand_mw, sees_all, method) in estimate_addends(view).items():
            true_mw = truth.net_demand_mw(target)
            error_mw = rms(demand_mw - true_mw)
            yield Hiding(target, tuple(view.insiders), sees_all, error_mw, rms(true_mw), method)


def _notes(run: RunFolder, views: Sequence[View], chosen: bool) -> Iterator[str]:
    federation, root = run.federation, root_of(run.federation)
    if not run.is_whole:
        yield "The other ISOs' folders are not here, so there is nothing to score against."
    elif not chosen and len(views) < len(federation.members):
        names = ", ".join(name for view in views for name in view.insiders)
        yield f"Not every ISO's view was audited, only that of {names}. Choose another with --as."
    if run.summary.status not in ("optimal", "feasible"):
        yield f"The run's status is {run.summary.status}: this covers what was sent until it ended."
    if federation.protocol == "secure-sum":
        if len(views[0].others) == 1:
            yield "With one ISO left outside the view, a sum hides nothing of that ISO's addend."
        if roles := views[0].roles:
            named = ", ".join(f"{name} ({role})" for role, name in roles._asdict().items())
            yield f"Any two of {named} could open the Newton system together."
        else:
            yield f"This run's Newton system was not blinded: it opened at {root}."
    if federation.protocol == "te" and federation.seed is not None:
        yield "The public `seed` gives away every mask and all noise. The audit did not use it."
    if federation.protocol not in PROTOCOLS:
        yield (
            f"{federation.protocol} is a plug-in. The audit lists what it sent, but has no method "
            "to work anything out from that, so its messages may give away far more."
        )
    yield NO_PROOF
