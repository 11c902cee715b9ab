"""`te` as the rest of the program knows it: what it sends, and what it refuses."""

from collections.abc import Sequence

from ccopf_agents.errors import InputError
from ccopf_agents.model.federation import BLOCK_SOLVER, Federation
from ccopf_agents.model.region import Region
from ccopf_agents.protocols.disclosures import COMMON, listed
from ccopf_agents.protocols.entry import ProtocolEntry, Run
from ccopf_agents.protocols.te.memory import require_memory

_DISCLOSURES = (
    *COMMON,
    listed(
        "network_sizes limit_sizes block_sizes",
        "bus_count unit_count limit_count variable_count row_count rank",
        "all",
        "Each ISO's numbers of buses, units, limits, variables and rows, and the rank of its Φ",
    ),
    listed(
        "range",
        "range_mw range_varies",
        "all",
        "By PP-AAC: the sum of the units' ranges in each period, and in how many ISOs a range "
        "changes over the day (shared balancing with wind only)",
    ),
    listed("network", "masked_network", "all", "Each ISO's rows of G, mixed by its mask W"),
    listed(
        "loads",
        "demand_mw fixed_states wind_states",
        "all",
        "By PP-AAC: total demand, and every bus's state under the loads and per unit of each "
        "farm's error",
    ),
    listed(
        "sensitivities",
        "masked_sensitivities",
        "all",
        "Every state's sensitivity to each ISO's units, under a one-period mask",
    ),
    listed(
        "limits",
        "masked_limits limit_lower limit_upper",
        "all",
        "Every limit's scaled row over the masked units, and its scaled bounds Δ",
    ),
    listed(
        "blocks",
        "masked_hessian masked_cost masked_rows masked_lower masked_upper masked_supply "
        "limit_basis masked_limit_rows",
        "all",
        "Each ISO's block of the masked program: MᵀΛM, cᵀM, its scaled capacity and ramp rows with "
        "their bounds, KM and UM",
    ),
    listed(
        "verdict overruns optimum confirm",
        "infeasible overruns masked_optimum multipliers confirmed",
        "all",
        "Each ISO's solution of the masked program, and whether it accepts the joint one",
    ),
    listed(
        "settle",
        "cost unit_states state_prices",
        "all",
        "By PP-AAC: the total cost, every bus's state at the optimum, and the binding limits' "
        "charge on each state",
    ),
    listed(
        "check",
        "range_mw range_varies demand_mw fixed_states wind_states cost unit_states inaccurate "
        "cost_error",
        "all",
        "As exact sums: those totals of PP-AAC once more, whether any ISO finds their error too "
        "large, and how far that error can move the cost",
    ),
)


def require_papers_model(federation: Federation) -> None:
    """The masks are linear maps of one fixed program, so `te` cannot revise it on the way."""
    beyond = {
        "power_flow: ac": federation.power_flow == "ac",
        "participation: optimised": federation.participation == "optimised",
    }
    for setting in (setting for setting, is_asked in beyond.items() if is_asked):
        raise InputError(
            f"`te` is the paper's linear method, and cannot solve `{setting}`. "
            "Use `--protocol secure-sum`."
        )


def _check(federation: Federation, regions: Sequence[Region]) -> None:
    require_papers_model(federation)
    if federation.solver != BLOCK_SOLVER:
        from ccopf_agents.devices.generators.block import require_strictly_convex
        from ccopf_agents.solvers.standard_form import check_installed

        check_installed(federation.solver, built_in=(BLOCK_SOLVER,))
        require_strictly_convex(federation.solver, regions)
    require_memory(federation, regions)


def _load(federation: Federation) -> Run:
    from ccopf_agents.protocols.te.protocol import run

    if federation.solver != BLOCK_SOLVER:
        import qpsolvers  # noqa: F401
    return run


TE = ProtocolEntry(
    load=_load,
    settings=(
        *("sharing", "solver", "noise_sigma", "noise_gamma", "seed"),
        *("consensus_weights", "consensus_beta", "consensus_tolerance"),
    ),
    disclosures=_DISCLOSURES,
    caveats=lambda _: [
        "te follows the paper, whose masks a peer can undo: use secure-sum for real data."
    ],
    check=_check,
)
