"""Solve a study centrally, and write the same folder as a federated run."""

import os
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ccopf_agents.accounts.account import Account
from ccopf_agents.central.solve import solve_central
from ccopf_agents.errors import FederationError, InfeasibleError, NoAcSolutionError
from ccopf_agents.formats.federation_file import FederationFile
from ccopf_agents.formats.federation_text import federation_bytes
from ccopf_agents.formats.region_file import region_bytes
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import RegionResult
from ccopf_agents.processes.resources import peak_memory_bytes
from ccopf_agents.run_folder import layout
from ccopf_agents.run_folder.folder import RunFolder
from ccopf_agents.run_folder.result_files import publish_results, stage_results
from ccopf_agents.run_folder.summary import AgentSummary, Failure, Step, Summary, write_summary
from ccopf_agents.run_folder.totals import with_result
from ccopf_agents.study.study import SplitStudy


def run_central(
    study: SplitStudy,
    out: Path | None = None,
    *,
    solver: str | None = None,
    alone: bool = False,
    force: bool = False,
) -> RunFolder:
    """The run's folder, whatever its status. Nothing is written before the solve has ended."""
    layout.check_free(out, force=force)
    federation = study.federation
    layout.check_spellable(*federation.members)
    summary = Summary(
        scope="federation",
        name=federation.name,
        status="failed",
        protocol="central",
        alone=alone,
        started=time.time(),
    )
    results: Mapping[str, RegionResult] = {}
    try:
        results = solve_central(federation, study.regions, solver, alone=alone)
        first = results[federation.members[0]]
        summary = summary.with_optimum(first.objective, first.statistics)
    except InfeasibleError as verdict:
        summary = replace(summary, status="infeasible", shortfalls=verdict.shortfalls)
    except (FederationError, NoAcSolutionError) as error:
        summary = replace(summary, error=Failure(str(error), step="solve"))
    summary = replace(summary, steps=(Step("solve", time.time() - summary.started),))

    public_file = federation_bytes(FederationFile(federation))
    folder = layout.claim_folder(out, public_file, force=force)
    try:
        for region in study.regions:
            layout.lay_out_agent(folder, region.name, public_file, region_bytes(region))
            if results:
                stage_results(
                    layout.agent_folder(folder, region.name), region, results[region.name]
                )
        return RunFolder(folder, _publish(folder, summary, study, results))
    except BaseException as error:
        for name in federation.members:
            layout.remove_results(layout.agent_folder(folder, name))
        failure = Failure(str(error) or "The run was stopped.", step="write")
        summary = replace(summary, status="failed", objective=None, error=failure)
        with suppress(FederationError):  # The disk may be what failed.
            _publish(folder, summary, study, {})
        raise


def _publish(
    folder: Path, summary: Summary, study: SplitStudy, results: Mapping[str, RegionResult]
) -> Summary:
    def entry(region: Region) -> AgentSummary:
        own = AgentSummary(region.name, os.getpid(), peak_memory_bytes=peak_memory_bytes())
        if not results:
            return own
        return with_result(own, Account(region, study.federation, results[region.name]))

    agents = tuple(map(entry, study.regions))
    summary = replace(summary, seconds=time.time() - summary.started, agents=agents)
    for agent in agents:
        own_folder = layout.agent_folder(folder, agent.name)
        shortfalls = tuple(s for s in summary.shortfalls if s.owner in (None, agent.name))
        publish_results(own_folder)
        write_summary(
            own_folder, replace(summary, scope="agent", shortfalls=shortfalls, agents=(agent,))
        )
    write_summary(folder, summary)
    return summary
