"""Solve a study centrally, and write the same folder as a federated run."""

import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ccopf_agents.central.solve import solve_central
from ccopf_agents.errors import FederationError, InfeasibleError, NoAcSolutionError
from ccopf_agents.formats.federation_file import FederationFile
from ccopf_agents.formats.federation_text import federation_bytes
from ccopf_agents.formats.region_file import region_bytes
from ccopf_agents.model.result import RegionResult
from ccopf_agents.processes.own_entry import own_entry
from ccopf_agents.run_folder import layout
from ccopf_agents.run_folder.ending import write_failure
from ccopf_agents.run_folder.folder import RunFolder
from ccopf_agents.run_folder.result_files import publish_results, stage_results
from ccopf_agents.run_folder.summary import (
    Failure,
    Step,
    Summary,
    Verdict,
    write_summary,
)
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
    summary = replace(Summary.begun(federation, time.time()), protocol="central", alone=alone)
    results: Mapping[str, RegionResult] = {}
    try:
        results = solve_central(federation, study.regions, solver, alone=alone)
        verdict: Verdict = results[federation.members[0]]
    except InfeasibleError as error:
        verdict = error.dated(federation.calendar.time)
    except NoAcSolutionError as error:
        verdict = Failure(error.message(federation.calendar.time), step="solve")
    except FederationError as error:
        verdict = Failure(str(error), step="solve")
    steps = (Step("solve", time.time() - summary.started),)
    agents = tuple(own_entry(federation, r, results.get(r.name)) for r in study.regions)
    summary = replace(summary, steps=steps, agents=agents)

    public_file = federation_bytes(FederationFile(federation))
    folder = layout.claim_folder(out, public_file, force=force)
    own_folders = [layout.agent_folder(folder, agent.name) for agent in agents]
    try:
        for region, own_folder in zip(study.regions, own_folders, strict=True):
            layout.lay_out_agent(folder, region.name, public_file, region_bytes(region))
            if results:
                stage_results(own_folder, region, results[region.name])
        summary = summary.with_verdict(verdict)
        for agent, own_folder in zip(agents, own_folders, strict=True):
            publish_results(own_folder)
            write_summary(own_folder, summary.seen_by(agent))
        write_summary(folder, summary)
    except BaseException as error:
        summary = summary.with_verdict(Failure(str(error) or "The run was stopped.", step="write"))
        for agent, own_folder in zip(summary.agents, own_folders, strict=True):
            write_failure(own_folder, summary.seen_by(agent))
        write_failure(folder, summary)
        raise
    return RunFolder(folder, summary)
