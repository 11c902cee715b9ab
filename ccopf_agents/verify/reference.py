"""The central optimum of a finished run's own problem."""

from dataclasses import replace

from ccopf_agents.central.solve import solve_central
from ccopf_agents.errors import InfeasibleError
from ccopf_agents.model.result import RegionResult
from ccopf_agents.run_folder.folder import RunFolder


def solve_reference(run: RunFolder) -> dict[str, RegionResult] | None:
    """Each ISO's part of it, or None if there is none. The run must be whole.

    A commitment that the run has chosen is held.
    """
    federation, regions = run.federation, run.regions
    if federation.commitment == "optimised" and run.summary.has_result:
        federation = replace(federation, commitment="given")
        regions = tuple(agent.region.held(agent.commitment()) for agent in run.agents.values())
    try:
        return solve_central(federation, regions, alone=run.summary.alone)
    except InfeasibleError:
        return None
