"""The central optimum of a finished run's own problem."""

from ccopf_agents.central.solve import solve_central
from ccopf_agents.errors import InfeasibleError
from ccopf_agents.model.result import RegionResult
from ccopf_agents.run_folder.folder import RunFolder


def solve_reference(run: RunFolder) -> dict[str, RegionResult] | None:
    """Each ISO's part of it, or None if there is none. The run must be whole."""
    try:
        return solve_central(run.federation, run.regions, alone=run.summary.alone)
    except InfeasibleError:
        return None
