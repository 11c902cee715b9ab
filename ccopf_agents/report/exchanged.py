"""What the ISOs disclosed, and how consensus converged."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from ccopf_agents.errors import InputError
from ccopf_agents.report import words
from ccopf_agents.report.drawing import (
    GREY,
    Chart,
    Key,
    exponents_of,
    iso_colours,
    new_axes,
    powers_of_ten,
    svg_of,
    whole_numbers,
)
from ccopf_agents.report.messages import Logs
from ccopf_agents.run_folder.convergence import RoundError, has_consensus, round_errors
from ccopf_agents.run_folder.disclosed import disclosed_in, grouped
from ccopf_agents.run_folder.folder import RunFolder
from ccopf_agents.run_folder.logs import Entry

_CHARTED = {
    "network": "AAC: sharing the masked network",
    "loads": "PP-AAC: adding up the loads",
}
"""The other phases take the same rounds, and their records are far larger."""


def report_exchanged(run: RunFolder, logs: Logs) -> dict[str, object]:
    """A file that only one of these parts needs does not keep the page from being written."""
    content: dict[str, object] = dict.fromkeys(
        ("disclosed", "disclosed_fault", "consensus_charts", "consensus_fault")
    )
    content["has_consensus"] = bool(logs) and has_consensus(run)
    entries = (Entry(iso, message) for iso, log in logs.items() for message in log)
    try:
        content["disclosed"] = grouped(disclosed_in(run, entries), run.federation.members)
    except InputError as error:
        content["disclosed_fault"] = str(error)
    if has_consensus(run) and run.summary.recorded:
        try:
            content["consensus_charts"] = list(_charts(run, round_errors(run, _CHARTED)))
        except InputError as error:
            content["consensus_fault"] = str(error)
    return content


def _charts(run: RunFolder, rows: Sequence[RoundError]) -> Iterator[Chart]:
    colours = iso_colours(run.federation.members)
    for phase, title in _CHARTED.items():
        own = [row for row in rows if row.phase == phase]
        if not own:
            continue
        axes, keys, last = new_axes("round", "relative error"), [], own[-1].round
        for iso, course in groupby(own, lambda row: row.iso):
            errors = exponents_of([row.error for row in course])
            axes.plot(errors, ".-" if last < 20 else "-", color=colours[iso], linewidth=1.2)
            keys.append(Key(iso, colours[iso]))
        noisy = sorted({row.round for row in own if row.noise})
        if noisy:
            noise = [max(row.noise for row in own if row.round == done) for done in noisy]
            axes.plot(noisy, exponents_of(noise), "--", color=GREY, linewidth=1.6)
            keys.append(Key("the largest noise added", GREY, "dashed"))
        whole_numbers(axes)
        powers_of_ten(axes)
        note = words.counted(last, "round")
        if len({row.iso for row in own}) > 1:
            note += f"; ends at {words.brief(max(r.error for r in own if r.round == last))}"
        yield Chart(title, svg_of(axes), keys, note)
