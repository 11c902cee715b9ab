"""Every array that `te` sends."""

from ccopf_agents.protocols.disclosures import COMMON, Protection, listed

DISCLOSURES = (
    *COMMON,
    listed(
        "network_sizes limit_sizes block_sizes",
        Protection.NONE,
        "all",
        bus_count="The ISO's number of buses",
        unit_count="Its number of units",
        limit_count="Its number of limits on the network",
        variable_count="Its number of variables",
        row_count="Its number of capacity and ramp rows",
        rank="The rank of its Φ",
    ),
    listed(
        "range",
        Protection.NOISE,
        "all",
        range_mw="The total range of the units that answer the wind error, in each period",
        range_varies="In how many ISOs such a range changes over the day",
    ),
    listed(
        "network",
        Protection.MASK,
        "all",
        masked_network="The ISO's rows of G, mixed by its mask W",
    ),
    listed(
        "loads",
        Protection.NOISE,
        "all",
        demand_mw="The total demand in each period, less fixed units",
        fixed_states="Every bus's state under the loads",
        wind_states="Every bus's state per unit of each farm's error",
    ),
    listed(
        "sensitivities limits",
        Protection.MASK,
        "all",
        masked_sensitivities="Every state's sensitivity to the ISO's units",
        masked_limits="Each of its limits, as a scaled row over all ISOs' masked units",
    ),
    listed(
        "limits",
        Protection.SCALED,
        "all",
        limit_lower="The lower bound Δ of each of its limits",
        limit_upper="The upper bound Δ of each of its limits",
    ),
    listed(
        "blocks",
        Protection.MASK,
        "all",
        masked_hessian="Its quadratic costs, MᵀΛM",
        masked_cost="Its linear costs, cᵀM",
        masked_rows="Its scaled capacity and ramp rows",
        masked_lower="The lower bounds of those rows",
        masked_upper="The upper bounds of those rows",
        masked_supply="Its part of the balance of supply, KM",
        limit_basis="A basis of the ways in which its units move all limits",
        masked_limit_rows="Its part of all limits, UM, in that basis",
    ),
    listed(
        "optimum",
        Protection.MASK,
        "all",
        masked_optimum="Its solution of the masked program, which holds every ISO's schedule",
    ),
    listed(
        "verdict overruns optimum confirm",
        Protection.NONE,
        "all",
        infeasible="Whether it finds the masked program infeasible",
        overruns="By how much each scaled coupling row cannot be met",
        multipliers="The prices of the scaled coupling rows in its solution",
        confirmed="Whether it accepts the joint solution",
    ),
    listed("settle", Protection.NOISE, "all", cost="The total cost"),
    listed(
        "states",
        Protection.SUM,
        "all",
        unit_states="What the units add to every bus's state at the optimum",
        state_prices="The binding limits' charge on each state",
    ),
    listed(
        "check",
        Protection.SUM,
        "all",
        range_mw="The total range again, but exact",
        range_varies="The count of changing ranges again, but exact",
        demand_mw="The total demand again, but exact",
        fixed_states="The states under the loads again, but exact",
        wind_states="The states per unit of wind error again, but exact",
        cost="The total cost again, but exact",
        inaccurate="Whether any ISO finds the error of PP-AAC too large",
        cost_error="How far that error can move the cost",
    ),
)

RETIRED = tuple(
    listed("settle", Protection.NOISE, "all", **entry.arrays)
    for entry in DISCLOSURES
    if entry.phases == ("states",)
)
