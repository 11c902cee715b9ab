"""Each region's part of a result for the merged grid."""

from collections.abc import Sequence
from dataclasses import replace

from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import RegionResult
from ccopf_agents.model.result_table import Columns, ResultTable
from ccopf_agents.model.result_tables import result_from, tables_of
from ccopf_agents.problem.formulation import cost_of


def split_result(
    whole: RegionResult, merged: Region, regions: Sequence[Region], federation: Federation
) -> dict[str, RegionResult]:
    columns = {table.file: table.columns(whole) for table in tables_of(merged)}
    row_of = {
        table.file: {key: row for row, key in enumerate(table.element_keys())}
        for table in tables_of(merged)
        if table.applies(federation) and table.stored_columns(federation)
    }

    def part(table: ResultTable) -> Columns:
        rows = [row_of[table.file][key] for key in table.element_keys()]
        return {name: columns[table.file][name][rows] for name in table.stored_columns(federation)}

    results = {}
    for region in regions:
        result = result_from(
            {t: part(t) for t in tables_of(region) if t.file in row_of and t.applies(federation)},
            objective=whole.objective,
            own_cost=0.0,
            lower_bound=whole.lower_bound,
            bound_is_proven=whole.bound_is_proven,
            statistics=whole.statistics,
            convergence=whole.convergence,
        )
        own_cost = cost_of(region, federation, result.schedule)
        results[region.name] = replace(result, own_cost=own_cost)
    return results
