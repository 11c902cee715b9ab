"""`secure-sum` as the rest of the program knows it: what it sends, and its limits."""

from collections.abc import Sequence

from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region
from ccopf_agents.protocols.disclosures import COMMON, listed
from ccopf_agents.protocols.entry import ProtocolEntry, Run
from ccopf_agents.protocols.secure_sum.estimate import estimates

_DISCLOSURES = (
    *COMMON,
    listed(
        "range",
        "range_mw range_varies",
        "all",
        "The sum of the ranges of all units that answer the wind error, in each period, and "
        "whether any unit's range changes over the day (shared balancing with wind only)",
    ),
    listed(
        "equivalents",
        "equivalent",
        "all",
        "Each region's boundary equivalent: how its boundary states follow its far states",
    ),
    listed(
        "wind check",
        "far_states",
        "owner",
        "The states at the far ends of one's own tie lines: per unit of each farm's error, per MW "
        "of the units' answer where shares vary, and at each dispatch at which limits are checked",
    ),
    listed(
        "violations loosen",
        "violated variables_added",
        "all",
        "Whether any limit is violated, and whether any ISO calls for shedding or for another form "
        "of its margins",
    ),
    listed(
        "row_counts rows",
        "row_count limit_rows limit_periods",
        "all",
        "For each violated limit: whose it is, a scaled and unnamed row over the owner's far "
        "states, and the periods in which it is broken or nearly so. Later, the periods in which "
        "it has room again and is dropped",
    ),
    listed(
        "scale restart",
        "marginal_costs rows",
        "root",
        "Blurred: the number of variables and the sum of their marginal costs at the start, and "
        "the coupling rows' values whenever rows are added",
    ),
    listed(
        "measure",
        "progress row_probes diagonal digest",
        "root",
        "Before each Newton step: the cost, the gap, the residuals and the diagonal of the Newton "
        "matrix, all blurred; nine sums over the coupling rows' values; and a sum of hashes",
    ),
    listed(
        "correct advance",
        "refused_steps",
        "root",
        "Which step lengths someone refuses",
    ),
    listed(
        "predict correct",
        "schur sides",
        "none",
        "The Newton matrix and its right-hand sides. Their sums end in two halves, at the root and "
        "at the mixer, and each half is noise. With two ISOs the root opens them",
    ),
    listed("predict", "seed", "mixer", "From the root: the seed of the step's mixing matrix"),
    listed(
        "predict correct",
        "mixed_schur mixed_sides side_weights",
        "solver",
        "The Newton system with its decoy rows, mixed anew in each step",
    ),
    listed("predict correct", "mixed_direction", "root", "The solution of the mixed system"),
    listed(
        "scale restart measure predict correct advance",
        "price multipliers verdict error gap widen scaling direction weights steps",
        "all",
        "The root's decisions: a typical marginal cost, the prices of the coupling rows at each "
        "step, step lengths, the error, when to stop or to join more periods and, to a factor of "
        "4, the gap and the diagonal of the Newton matrix",
    ),
    listed("overruns", "overruns", "all", "By how much each scaled coupling row cannot be met"),
    listed("cost", "cost", "all", "The total cost"),
    listed(
        "flow effects",
        "far_states",
        "owner",
        "Under `ac`, sweep by sweep: the states at the far ends of one's own tie lines at each "
        "round's schedule, per unit of each farm's error, and per MW of the units' answer",
    ),
    listed(
        "charges",
        "boundary_charges",
        "owner",
        "Under `ac`, sweep by sweep: what the losses and each limit in force charge for an "
        "injection at one's own boundary buses",
    ),
    listed(
        "losses sweep curvature round",
        "losses_mw load_mw sweep_products sweep_sizes step_products step_squares rows_moved "
        "price_change",
        "root",
        "Under `ac`: the whole grid's load and rough losses in each period; sums of squares and "
        "products of all ISOs' corrections and steps; and how much a round has changed each "
        "coupling row and any marginal cost",
    ),
    listed(
        "losses sweep curvature moved round",
        "eased farm_losses mixing sweep_unit sweep_verdict directions pull state_step state_drift "
        "change",
        "all",
        "Under `ac`: losses as a part of the load, the marginal losses of each farm's error, the "
        "root's weights for combining sweeps and steps, and how far the rounds have settled",
    ),
)


def _caveats(federation: Federation) -> list[str]:
    if len(federation.members) == 2:
        return ["With two ISOs a sum hides nothing: subtracting one's own part leaves the other's."]
    return []


def _region_caveats(regions: Sequence[Region]) -> list[str]:
    generating = [r.name for r in regions if (r.generators.p_max_mw > r.generators.p_min_mw).any()]
    if len(regions) < 3 or len(generating) not in (1, 2):
        return []
    if len(generating) == 1:
        return [f"Only {generating[0]} has generators to dispatch, so a sum hides nothing of them."]
    names = " and ".join(generating)
    return [f"Only {names} have generators to dispatch, so a sum hides nothing between the two."]


def _load(_: Federation) -> Run:
    from ccopf_agents.protocols.secure_sum.protocol import run

    return run


SECURE_SUM = ProtocolEntry(
    load=_load,
    settings=("roles",),
    disclosures=_DISCLOSURES,
    caveats=_caveats,
    region_caveats=_region_caveats,
    estimates=estimates,
)
