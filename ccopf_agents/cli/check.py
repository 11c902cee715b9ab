"""`ccopf check`"""

from math import inf
from typing import TYPE_CHECKING

from ccopf_agents.cli.options import Commitment, Day, Days, PowerFlow, StudyPath
from ccopf_agents.cli.output import print_table

if TYPE_CHECKING:
    from ccopf_agents.study.adequacy import Adequacy
    from ccopf_agents.study.study import SplitStudy

_PERIODS_SHOWN = 48


def command(
    study: StudyPath = None,
    day: Day = None,
    days: Days = None,
    power_flow: PowerFlow = None,
    commitment: Commitment = None,
) -> None:
    """Validate and summarise a study without running it."""
    from ccopf_agents.protocols.preflight import caveats, check_runnable, outlook, region_caveats
    from ccopf_agents.study.adequacy import assess_adequacy
    from ccopf_agents.study.load import load_study
    from ccopf_agents.study.study import labelled

    loaded = load_study(
        study, {"day": day, "days": days, "power_flow": power_flow, "commitment": commitment}
    )
    federation, regions = loaded.federation, loaded.regions
    adequacy = assess_adequacy(loaded)
    _print_settings(loaded)
    _print_regions(loaded)
    _print_devices(loaded)
    _print_periods(adequacy)
    print()
    notes = [*loaded.notes, *caveats(federation), *region_caveats(federation, regions)]
    for line in labelled(loaded.readings, notes, loaded.warnings):
        print(line)
    for title, text in zip(("Estimate", "Warning"), outlook(federation, regions), strict=True):
        if text:
            print(f"{title}: {text}")
    check_runnable(federation, regions)
    if obstacles := adequacy.obstacles():
        print("The study is valid, but a run will find it infeasible.", *obstacles)
    elif shedding := adequacy.shedding_note():
        print("The study is valid.", shedding)
    else:
        print("The study is valid. Only a run can tell whether its ramps and limits can be met.")


def _print_settings(study: SplitStudy) -> None:
    from ccopf_agents.protocols.secure_sum.roles import roles_of

    federation, wind = study.federation, study.federation.wind
    protocol: str = federation.protocol
    if protocol == "te":
        protocol += f" (sharing {federation.sharing}, solver {federation.solver})"
    print(f"Study:    {federation.name}")
    print(f"Protocol: {protocol}; ISOs: {len(federation.members)}; links: {len(federation.links)}")
    if roles := roles_of(federation):
        named = ", ".join(f"{name} ({role})" for role, name in roles._asdict().items())
        print(f"Roles:    {named}; any two together could open the joint equations")
    shares = ", participation optimised" if federation.participation == "optimised" else ""
    if federation.commitment != "none":
        shares += f", commitment {federation.commitment}"
    print(f"Model:    {federation.power_flow}, balancing {federation.balancing}{shares}")
    days = f", {federation.calendar.span()}" if federation.start else ""
    print(f"Periods:  {federation.periods} of {federation.period_hours:g} h{days}")
    if wind.names:
        low_mw, high_mw = wind.total_error_band_mw(federation.risk_balance)
        varies = " at its widest" if len(set(wind.mixture_of_period.tolist())) > 1 else ""
        risks = {key: risk for key, risk in federation.settings.items() if key.startswith("risk.")}
        listed = (f"{key.removeprefix('risk.')} {risk:g}" for key, risk in risks.items() if risk)
        print(f"Risk:     {', '.join(listed)}")
        print(
            f"Wind:     {wind.capacity_mw.sum():,.0f} MW; total error at the balance risk "
            f"{low_mw.min():+,.0f} to {high_mw.max():+,.0f} MW{varies}"
        )


def _print_regions(study: SplitStudy) -> None:
    from ccopf_agents.exchange.graph import Graph
    from ccopf_agents.files.validation import listing

    graph = Graph(study.federation.members, study.federation.links)
    rows = []
    for region in study.regions:
        buses, branches = region.buses, region.branches
        flows = region.owns_branch & branches.has_flow_limit
        voltages = buses.has_voltage_limit
        counts = (len(buses), len(region.generators), len(region.farm_buses), region.is_tie.sum())
        sizes_mw = (buses.load_mw.sum(axis=0).max(), region.generators.p_max_mw.sum())
        numbers = (*counts, flows.sum(), voltages.sum(), *sizes_mw)
        rows.append(
            [
                region.name,
                *(f"{n:,.0f}" for n in numbers),
                listing(graph.neighbours[region.name], 4),
            ]
        )
    titles = ["ISO", "buses", "units", "farms", "ties", "flow limits", "V limits"]
    print_table([*titles, "peak MW", "Pmax MW", "talks to"], rows, text_columns=(0, 9))


def _print_devices(study: SplitStudy) -> None:
    """How many of each kind each ISO has, if the study has any."""
    counts = [
        {key.replace("_", " "): len(device) for key, device in region.devices.items()}
        | {"units with availability": int((region.generators.availability_mw < inf).any(1).sum())}
        | {"angle limits": int(region.branches.has_angle_limit[region.owns_branch].sum())}
        for region in study.regions
    ]
    kinds = sorted({kind for own in counts for kind, count in own.items() if count})
    rows = [
        [region.name, *(f"{own.get(kind, 0):,}" for kind in kinds)]
        for region, own in zip(study.regions, counts, strict=True)
    ]
    if kinds:
        print_table(["ISO", *kinds], rows, text_columns=(0,))


def _print_periods(adequacy: Adequacy) -> None:
    tightest = sorted(adequacy.spare_mw.argsort(kind="stable")[:_PERIODS_SHOWN])
    columns = adequacy.load_mw, adequacy.wind_mw, adequacy.capacity_mw, adequacy.spare_mw
    rows = []
    for t in tightest:
        rows.append([adequacy.calendar.number(t + 1), *(f"{values[t]:,.1f}" for values in columns)])
    print_table(["period", "load MW", "wind MW", "capacity MW", "spare MW"], rows)
    if len(tightest) < len(adequacy.load_mw):
        print(f"These are the {len(tightest)} periods with the least to spare.")
