"""The first question: is the dispatch the central optimum, and feasible?"""

from collections.abc import Iterator, Sequence

import numpy as np

from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.calendar import Calendar
from ccopf_agents.model.limit_families import LIMIT_FAMILIES
from ccopf_agents.verify.findings import Breach, OptimumCheck
from ccopf_agents.verify.group import AC_TOLERANCE, MW_PER_UNIT, TOLERANCE, Constraints
from ccopf_agents.verify.limits import limit_checks
from ccopf_agents.verify.operation import Operation
from ccopf_agents.verify.standard import EXACT, cost_scale, standard_of


def check_verdict(central_cost: float | None) -> OptimumCheck:
    """For a run that says that there is no feasible dispatch."""
    if central_cost is None:
        return OptimumCheck(
            passed=True, problems=(), central_status="infeasible", central_cost=None
        )
    problem = f"The run says infeasible, but the central solve costs {central_cost:,.2f} $."
    return OptimumCheck(
        passed=False, problems=(problem,), central_status="optimal", central_cost=central_cost
    )


def without_dispatch(faults: Sequence[str], central_cost: float | None) -> OptimumCheck:
    """For a run whose tables no longer hold a schedule that can be checked."""
    return OptimumCheck(
        passed=False,
        problems=tuple(faults),
        central_status="infeasible" if central_cost is None else "optimal",
        central_cost=central_cost,
    )


def check_optimum(
    operation: Operation,
    constraints: Sequence[Constraints],
    central_cost: float | None,
    faults: Sequence[str],
) -> OptimumCheck:
    """Optima need not be unique, so costs are compared and megawatts are not."""
    federation, stated, costs = operation.federation, operation.stated, operation.costs()
    cost = float(sum(own.sum() for own in costs.values()))
    scale, standard = cost_scale(costs.values()), standard_of(federation)
    exact = EXACT.tolerance * scale

    pairs = [(group, group.excess(federation.wind)) for group in constraints]
    breaches, problems = _breaches(pairs), list(faults)
    if central_cost is None:
        problems.append("The run says optimal, but the central solve finds the study infeasible.")
    elif not standard.accepts((cost - central_cost) / scale):
        problems.append(
            f"The dispatch costs {_difference(cost, central_cost)} the central optimum."
        )
    if breaches:
        problems.append(_breach_sentence(breaches, federation.calendar))
    objective = next(iter(stated.values())).objective
    if not abs(cost - objective) <= exact:
        problems.append(f"The dispatch costs {_difference(cost, objective)} summary.json says.")
    problems += [
        f"The dispatch of {region.name} costs {_difference(own, result.own_cost)} its summary says."
        for region, result in stated.items()
        if not abs((own := costs[region].sum()) - result.own_cost) <= exact
    ]
    problems += _file_mismatches(operation)
    return OptimumCheck(
        passed=not problems,
        problems=tuple(problems),
        central_status="infeasible" if central_cost is None else "optimal",
        central_cost=central_cost,
        cost=cost,
        relative_gap=None if central_cost is None else (cost - central_cost) / scale,
        worst_excess_mw=max(float(e.max(initial=0)) * MW_PER_UNIT[c.unit] for c, e in pairs),
        breaches=breaches,
        tolerance=standard.tolerance,
        notes=standard.notes,
    )


def _breaches(excesses: Sequence[tuple[Constraints, Floats]]) -> tuple[Breach, ...]:
    found = [
        Breach(
            group.kind,
            *group.names[row],
            period=int(excess[row].argmax()) + 1,
            amount=float(excess[row].max()),
            unit=group.unit,
        )
        for group, excess in excesses
        for row in np.flatnonzero(excess.max(axis=1) > group.tolerance).tolist()
    ]
    worst: dict[tuple[str, str | None], Breach] = {}
    for breach in sorted(found, key=lambda breach: -breach.amount * MW_PER_UNIT[breach.unit]):
        worst.setdefault((breach.constraint, breach.iso), breach)
    return tuple(worst.values())


def _breach_sentence(breaches: Sequence[Breach], calendar: Calendar) -> str:
    worst = breaches[0]
    count = "a constraint:" if len(breaches) == 1 else f"{len(breaches)} constraints. The worst is"
    return (
        f"The dispatch breaks {count} the {worst.constraint}, by {worst.amount:.4g} {worst.unit} "
        f"in {calendar.period(worst.period)}."
    )


def _difference(cost: float, other: float) -> str:
    size = abs(cost - other)
    amount = f"{size:,.2f}" if size >= 1 else f"{size:.2g}"
    return f"{amount} $ {'more' if cost > other else 'less'} than"


def _file_mismatches(operation: Operation) -> Iterator[str]:
    """The values in the limits' files must be those of the dispatch."""
    files = {family.key: family.file for family in LIMIT_FAMILIES}
    tolerances = AC_TOLERANCE if operation.is_ac else TOLERANCE
    for key, check in limit_checks(operation).items():
        errors = {
            region.name: np.abs(check.of_region(region) - result.limits[key].value).max(initial=0)
            for region, result in operation.stated.items()
            if key in result.limits
        }
        iso = max(errors, key=errors.__getitem__, default=None)
        if iso is not None and errors[iso] > tolerances[check.unit]:
            yield (
                f"The dispatch gives values up to {errors[iso]:.4g} {check.unit} away from those "
                f"in {files[key]}.csv of {iso}."
            )
