"""Chance-constrained optimal power flow across grid operators that keep their data.

The names in `__all__` are the Python API. Every module below this one is internal.
"""

from typing import TYPE_CHECKING

from ccopf_agents.errors import (
    CcopfError,
    FederationError,
    InfeasibleError,
    InputError,
    PeerError,
    Shortfall,
)

__all__ = [
    "Angles",
    "Audit",
    "CcopfError",
    "Channel",
    "Commitment",
    "Comparison",
    "Convergence",
    "DeviceTable",
    "Disclosed",
    "Dispatch",
    "Federation",
    "FederationError",
    "Flows",
    "InfeasibleError",
    "InputError",
    "Iso",
    "Messages",
    "PeerError",
    "PlugIn",
    "Prices",
    "Region",
    "Reserves",
    "Run",
    "Settlement",
    "Shortfall",
    "Solution",
    "Study",
    "Ties",
    "Verification",
    "Voltages",
    "compare_runs",
    "load_study",
    "open_run",
    "run_central",
    "run_federation",
]

if TYPE_CHECKING:
    from ccopf_agents.api.runs import Iso, Run, compare_runs, open_run
    from ccopf_agents.api.studies import Study, load_study, run_central, run_federation
    from ccopf_agents.api.tables import Convergence, DeviceTable, Disclosed, Messages, Settlement
    from ccopf_agents.audit.result import Audit
    from ccopf_agents.compare.findings import Comparison
    from ccopf_agents.model.limit_families import Angles, Flows, Voltages
    from ccopf_agents.model.result_tables import Commitment, Dispatch, Prices, Reserves, Ties
    from ccopf_agents.protocols.plug_in.contract import Channel, PlugIn, Solution
    from ccopf_agents.protocols.plug_in.data import Federation, Region
    from ccopf_agents.verify.findings import Verification
else:
    # Loaded on first use, since the command line and every agent import this package too.
    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from ccopf_agents.protocols.plug_in import contract

        if hasattr(contract, name):  # An agent that loads a plug-in needs no more.
            return getattr(contract, name)
        from ccopf_agents.api import runs

        if hasattr(runs, name):
            return getattr(runs, name)
        from ccopf_agents.api import studies

        return getattr(studies, name)

    def __dir__():
        return __all__
