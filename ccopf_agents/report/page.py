"""Gather what a run folder holds, and write it as report.html."""

from pathlib import Path

from ccopf_agents.audit.result import read_audit
from ccopf_agents.errors import InputError, NoAcSolutionError, SolverError
from ccopf_agents.protocols.secure_sum.roles import Roles
from ccopf_agents.report import dispatch, limits, links, messages, progress, wind
from ccopf_agents.report.commitment import report_commitment
from ccopf_agents.report.comparison import compare
from ccopf_agents.report.devices import report_devices
from ccopf_agents.report.drawing import chart_style
from ccopf_agents.report.exchanged import report_exchanged
from ccopf_agents.report.grid_map import grid_map
from ccopf_agents.report.isos import energy_balance, read_solved_isos
from ccopf_agents.report.outline import outline_of
from ccopf_agents.report.prices import price_charts
from ccopf_agents.report.reserves import report_reserves
from ccopf_agents.report.settlement import report_settlement
from ccopf_agents.report.templates import write_page
from ccopf_agents.report.time_axis import is_long
from ccopf_agents.report.units import list_units
from ccopf_agents.run_folder.folder import RunFolder, open_run_folder
from ccopf_agents.run_folder.layout import REPORT
from ccopf_agents.run_folder.logs import refusals_of
from ccopf_agents.verify.findings import dispatch_digest, read_verification
from ccopf_agents.verify.reference import solve_reference

Content = dict[str, object]


def write_report(folder: Path) -> Path:
    """Write or replace the page of the run in `folder`, however that ended, and return its path."""
    run = open_run_folder(folder)
    if not run.agents:
        raise InputError(f"{folder} holds no ISO's folder, so there is nothing to report.")
    with chart_style():
        content = _checks(run) | _results(run) | _exchange(run)
    content |= {"run": run, "summary": run.summary, "federation": run.federation}
    content |= {"calendar": run.federation.calendar, "is_long": is_long(run.federation.calendar)}
    content["is_ac"] = run.federation.power_flow == "ac"
    members = run.federation.members
    write_page(folder / REPORT, "page.html", members, format="ccopf-report", **content)
    return folder / REPORT


def _checks(run: RunFolder) -> Content:
    verification, audit = read_verification(run), read_audit(run.path)
    return {
        "verification": verification,
        "verification_is_stale": bool(
            verification and verification.dispatch_digest != dispatch_digest(run)
        ),
        "audit": audit,
        "audit_is_stale": bool(audit and audit.run_id != run.summary.run_id),
    }


def _results(run: RunFolder) -> Content:
    if run.summary.status == "failed":  # Its region files may be the very reason.
        return {}
    central, central_status = None, None
    if run.is_whole and run.summary.protocol != "central":
        try:
            central = solve_reference(run)
            central_status = "optimal" if central else "infeasible"
        except NoAcSolutionError, SolverError:
            central_status = "unsolved"
    errors = wind.list_errors(run.federation)
    content: Content = {
        "central_status": central_status,
        "wind_charts": wind.wind_charts(run.federation, errors),
        "wind_errors": errors,
        "risks": wind.risks_of(run.federation),
        "farms": wind.list_farms(run.federation, run.regions),
    }
    if run.summary.status == "infeasible":
        charts = [dispatch.supply_chart(run.federation, run.regions)] if run.is_whole else []
        return content | {"supply_charts": charts}
    isos = read_solved_isos(run)
    comparison = compare(isos, central) if central else None
    limit_report = limits.report_limits(isos)
    return content | {
        "isos": isos,
        "outline": outline_of(isos),
        "units": list_units(isos),
        "commitment": report_commitment(isos),
        "balance": energy_balance(isos),
        "devices": report_devices(isos),
        "reserves": report_reserves(isos),
        "settlement": report_settlement(run),
        "map": grid_map(isos, limit_report.binding),
        "comparison": comparison,
        "dispatch_charts": dispatch.dispatch_charts(isos, comparison),
        "dispatch_keys": dispatch.dispatch_keys(isos, comparison),
        "price_charts": price_charts(isos),
        "limits": limit_report,
        "limit_keys": limits.LIMIT_KEYS,
    }


def _exchange(run: RunFolder) -> Content:
    summary, federation = run.summary, run.federation
    logs = messages.read_logs(run)
    sent = messages.each_once(logs)
    timelines = progress.read_timelines(summary, logs)
    start = progress.start_of(summary, timelines)
    traffic = links.list_links(federation, sent, logs)
    charts = [
        links.graph_chart(federation, traffic) if federation.links and logs else None,
        progress.timeline_chart(summary, timelines, start) if timelines else None,
        progress.convergence_chart(summary),
        progress.traffic_chart(sent, start) if sent else None,
    ]
    return report_exchanged(run, logs) | {
        "start": start,
        "roles": list(zip(Roles._fields, summary.roles, strict=False)),
        "stops": progress.list_stops(run, timelines, logs) if summary.status == "failed" else [],
        "federation_charts": [chart for chart in charts if chart],
        "links": traffic,
        "without_log": [name for name in run.agents if name not in logs],
        "refusals": refusals_of(run),
        "message_count": len(sent),
        "most_messages": messages.MOST_LISTED,
        "message_data": messages.table_data(sent, start),
    }
