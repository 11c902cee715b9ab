"""Compare two finished runs."""

from collections.abc import Iterator

from ccopf_agents.accounts.limits import binding, limits_of
from ccopf_agents.accounts.settlement import net_payment
from ccopf_agents.compare.findings import ComparedRun, Comparison, Figures, IsoGain, LimitChange
from ccopf_agents.compare.studies import differences, require_one_grid
from ccopf_agents.errors import InputError
from ccopf_agents.run_folder.folder import RunFolder


def compare(a: RunFolder, b: RunFolder) -> Comparison:
    in_a, in_b = _figures(a), _figures(b)
    require_one_grid(a, b)
    first, second = (
        ComparedRun(str(run.path), run.summary.name, run.summary.alone, sum(f.cost for f in own))
        for run, own in ((a, in_a.values()), (b, in_b.values()))
    )
    return Comparison(
        a=first,
        b=second,
        saving=first.cost - second.cost,
        isos=tuple(
            IsoGain(
                name, own.cost + own.payment - in_b[name].cost - in_b[name].payment, own, in_b[name]
            )
            for name, own in in_a.items()
        ),
        limits=_limit_changes(a, b),
        differences=tuple(differences(a, b)),
        notes=tuple(_notes(a, b)),
    )


def _figures(run: RunFolder) -> dict[str, Figures]:
    settlement, figures = run.settlement, {}
    for iso, agent in zip(run.accounts, run.agents.values(), strict=True):
        for name in agent.edited_files(iso.result):
            raise InputError(
                f"{agent.path / name} has changed since the run, so its costs and prices no longer "
                "belong to it. Run the study again."
            )
        figures[iso.name] = Figures(
            cost=iso.result.own_cost,
            payment=net_payment(settlement, iso.name),
            export_mwh=iso.over_time(iso.export_mw),
            losses_mwh=iso.over_time(iso.losses_mw),
            curtailed_mwh=agent.summary.curtailed_mwh or 0.0,
            shed_mwh=agent.summary.shed_mwh or 0.0,
            lowest_price=float(iso.price.min()),
            mean_price=iso.load_price,
            highest_price=float(iso.price.max()),
        )
    return figures


def _limit_changes(a: RunFolder, b: RunFolder) -> tuple[LimitChange, ...]:
    # Not by their titles, since only one of the runs may have names for its buses.
    in_a, in_b = (
        {
            (iso.name, limit.family.key, limit.family.number[limit.row], limit.buses): limit
            for iso in run.accounts
            for limit in binding(limits_of(iso, run.agents))
        }
        for run in (a, b)
    )
    changes = [
        LimitChange(
            limit.name,
            limit.place,
            limit.iso.name,
            *(len(own[key].binding_periods) if key in own else 0 for own in (in_a, in_b)),
        )
        for key, limit in (in_a | in_b).items()
    ]
    return tuple(sorted(changes, key=lambda limit: -abs(limit.periods_a - limit.periods_b)))


def _notes(a: RunFolder, b: RunFolder) -> Iterator[str]:
    for label, run in (("A", a), ("B", b)):
        if shed_mwh := run.summary.total("shed_mwh"):
            yield (
                f"{label} sheds {shed_mwh:,.3f} MWh of load, so its costs, its prices and the "
                "gains depend on shedding_cost."
            )
        for iso in run.accounts:
            if run.settlement and (surplus_mwh := iso.over_time(iso.surplus_mw)) >= 1:
                yield (
                    f"In {label} the reference bus absorbs a surplus of {surplus_mwh:,.0f} MWh, "
                    f"and {iso.name} pays for it as if it were load. `balancing: shared` has none."
                )
