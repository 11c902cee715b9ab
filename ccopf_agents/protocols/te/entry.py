"""`te` as the rest of the program knows it, and what it refuses."""

from collections.abc import Sequence

from ccopf_agents.errors import InputError
from ccopf_agents.model.federation import BLOCK_SOLVER, Federation
from ccopf_agents.model.region import Region
from ccopf_agents.protocols.entry import ProtocolEntry, Run
from ccopf_agents.protocols.te.disclosures import DISCLOSURES, RETIRED
from ccopf_agents.protocols.te.memory import require_memory


def require_papers_model(federation: Federation) -> None:
    """The masks are linear maps of one fixed program, so `te` cannot revise it on the way."""
    beyond = {
        "power_flow: ac": federation.power_flow == "ac",
        "commitment: optimised": federation.commitment == "optimised",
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
    disclosures=DISCLOSURES,
    retired=RETIRED,
    caveats=lambda _: [
        "te follows the paper, whose masks a peer can undo: use secure-sum for real data."
    ],
    check=_check,
)
