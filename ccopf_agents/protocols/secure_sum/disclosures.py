"""Every array that `secure-sum` sends."""

from ccopf_agents.protocols.disclosures import COMMON, Protection, listed

DISCLOSURES = (
    *COMMON,
    listed(
        "range",
        Protection.SUM,
        "all",
        range_mw="The total range of the units that answer the wind error, in each period",
        range_varies="Whether any such unit's range changes over the day",
    ),
    listed(
        "equivalents",
        Protection.NONE,
        "all",
        equivalent="The region's boundary equivalent: how its boundary states follow its far "
        "states",
    ),
    listed(
        "wind check flow effects",
        Protection.ADDRESSED,
        "owner",
        far_states="The states at the far ends of the reader's tie lines: per unit of each farm's "
        "error, per MW of the units' answer where shares vary, and at each schedule that is "
        "checked. Under `ac` they come sweep by sweep",
    ),
    listed(
        "violations loosen",
        Protection.SUM,
        "all",
        violated="Whether any limit is violated",
        variables_added="Whether any ISO calls for shedding, or for another form of its margins",
    ),
    listed(
        "turn",
        Protection.SUM,
        "all",
        row_excess="Before each ISO's turn in a commitment: the room left in each coupling row",
        changed="Whether that ISO has changed its commitment",
        found_none="Whether it has found none that its own units can keep",
    ),
    listed(
        "row_counts rows",
        Protection.NONE,
        "all",
        row_count="How many of the ISO's limits are newly violated",
        limit_periods="The periods in which each is broken or nearly so, and later those in "
        "which it has room again",
    ),
    listed(
        "rows",
        Protection.SCALED,
        "all",
        limit_rows="Each violated limit, as an unnamed row over the ISO's far states",
    ),
    listed(
        "scale restart",
        Protection.SUM,
        "root",
        marginal_costs="The number of variables and the sum of their marginal costs, blurred",
        rows="The coupling rows' values whenever rows are added, blurred",
    ),
    listed(
        "measure",
        Protection.SUM,
        "root",
        progress="The cost, the gap and the residuals before each Newton step, blurred",
        row_probes="Nine sums over the coupling rows' values",
        diagonal="The diagonal of the Newton matrix, blurred",
        digest="A sum of hashes, which seeds the mixing matrix",
    ),
    listed(
        "correct advance",
        Protection.SUM,
        "root",
        refused_steps="Which step lengths some ISO refuses",
    ),
    listed(
        "predict correct",
        Protection.HALVES,
        "none",
        schur="The Newton matrix",
        sides="The right-hand sides of the Newton system",
    ),
    listed(
        "predict",
        Protection.SEALED,
        "mixer",
        seed="The seed of the step's mixing matrix",
    ).by("root"),
    listed(
        "predict correct",
        Protection.MIXED,
        "solver",
        mixed_schur="The Newton matrix with its decoy rows, mixed anew in each step",
        mixed_sides="The right-hand sides, mixed alike",
    ).by("root", "mixer"),
    listed(
        "predict correct",
        Protection.SEALED,
        "solver",
        side_weights="The weights with which to add up the mixed right-hand sides",
    ).by("root"),
    listed(
        "predict correct",
        Protection.SEALED,
        "root",
        mixed_direction="The solution of the mixed system",
    ).by("solver"),
    listed(
        "scale restart measure predict correct advance",
        Protection.NONE,
        "all",
        price="A typical marginal cost",
        multipliers="The prices of the coupling rows at each new start",
        verdict="Whether to take another step, and whether some price is rising steeply",
        error="The solver's relative error",
        gap="The duality gap, to a factor of 4",
        widen="Whether to join more periods in the Newton matrix",
        scaling="The diagonal of the Newton matrix, to a factor of 4",
        direction="The change in the coupling rows' prices in each Newton step",
        weights="How far a step aims to close the gap",
        steps="The lengths of each step",
    ).by("root"),
    listed(
        "overruns",
        Protection.NONE,
        "all",
        overruns="By how much each scaled coupling row cannot be met",
    ).by("root"),
    listed("cost", Protection.SUM, "all", cost="The total cost"),
    listed(
        "charges",
        Protection.ADDRESSED,
        "owner",
        boundary_charges="Under `ac`, sweep by sweep: what the losses and each limit in force "
        "charge for an injection at the reader's boundary buses",
    ),
    listed(
        "losses sweep curvature round",
        Protection.SUM,
        "root",
        losses_mw="The whole grid's rough AC losses in each period",
        load_mw="The whole grid's load in each period",
        sweep_products="Sums of products of the corrections in the last sweeps",
        sweep_sizes="Sums of squares of the values that a sweep reaches",
        step_products="Sums of products of the last AC rounds' steps and charges",
        step_squares="Sums of squares of the last round's step",
        rows_moved="How much an AC round has changed each coupling row",
        price_change="Roughly how much it has changed any marginal cost",
    ),
    listed(
        "losses moved",
        Protection.SUM,
        "all",
        farm_losses="The marginal AC losses of each farm's error",
        state_step="Roughly how far any state has moved in an AC round",
        state_drift="Roughly how far any state has moved since the margins were set",
    ),
    listed(
        "losses sweep curvature round",
        Protection.NONE,
        "all",
        eased="The AC losses as a part of the load",
        mixing="The weights with which to combine the last sweeps",
        sweep_unit="The rough size of a sweep's corrections",
        sweep_verdict="Whether to sweep again",
        directions="The weights with which to combine the last AC rounds' steps",
        pull="How firmly outputs are held near those of the last AC round",
        change="How far the AC rounds have settled",
    ).by("root"),
)

RETIRED = (
    listed(
        "violations",
        Protection.SUM,
        "all",
        ramps_broken="Beyond 48 periods: whether some unit breaks a ramp that is not yet enforced",
        ramps_needed="Beyond 48 periods: between which periods some unit needs its ramp",
    ),
    listed("correct", Protection.SUM, "root", gap_terms="How a step would change the gap"),
)

_UNBLINDED = listed(
    "scale restart predict correct advance",
    Protection.SUM,
    "root",
    marginal_costs="The number of variables and the sum of their marginal costs",
    rows="The coupling rows' values in each Newton step",
    schur="The Newton matrix",
    predictor="The first right-hand side of the Newton system",
    centring="Its right-hand side for centring",
    corrector="Its right-hand side for the correction",
    progress="The cost, the gap and the residuals in each Newton step",
    refused_steps="Which step lengths some ISO refuses",
)
FIRST_RELEASE = (
    *(entry for entry in DISCLOSURES if entry.readers not in ("root", "none")),
    _UNBLINDED,
    *RETIRED,
)
"""It had no roles and no blur: the root opened the Newton system."""
