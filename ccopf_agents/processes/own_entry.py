"""An ISO's entry in summary.json, made by the process that solved for it."""

import os

from ccopf_agents.accounts.account import Account
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import RegionResult
from ccopf_agents.processes.resources import peak_memory_bytes
from ccopf_agents.run_folder.summary import AgentSummary
from ccopf_agents.run_folder.totals import with_result


def own_entry(federation: Federation, region: Region, result: RegionResult | None) -> AgentSummary:
    own = AgentSummary(region.name, os.getpid(), peak_memory_bytes=peak_memory_bytes())
    return own if result is None else with_result(own, Account(region, federation, result))
