"""How the run went: each agent's steps in time, convergence, and where a failed run stopped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ccopf_agents.exchange.message_log import LoggedMessage
from ccopf_agents.report import words
from ccopf_agents.report.drawing import (
    ACCENT,
    GREY,
    INK,
    RED,
    Chart,
    Key,
    exponents_of,
    new_axes,
    powers_of_ten,
    row_axes,
    svg_of,
    whole_numbers,
)
from ccopf_agents.report.messages import Logs, Message
from ccopf_agents.run_folder import layout
from ccopf_agents.run_folder.folder import RunFolder
from ccopf_agents.run_folder.summary import Span, Summary, read_summary, timeline_of

Timelines = Mapping[str, Sequence[Span]]

# Shades of one hue, so that no step is taken for an ISO. Neighbours differ in lightness.
_STEP_COLOURS = {
    "handshake": "#e3e7eb",
    "open": "#b4bcc6",
    "formulate": "#5f8fbf",
    "encrypt": "#c5daee",
    "share": "#35689c",
    "linearise": "#c5daee",
    "solve": "#16324f",
    "agree": "#9dbddd",
    "decrypt": "#4a7f95",
    "settle": "#9dbddd",
    "write": "#cfc8b8",
    "goodbye": "#7d8793",
}
_TIME_LABEL = "time since the first step (s)"
_MOST_POINTS = 2_000


@dataclass(frozen=True)
class Stop:
    """Where one agent of a failed run was."""

    name: str
    step: str | None
    last_message: LoggedMessage | None
    reason: str | None


def read_timelines(summary: Summary, logs: Logs) -> Timelines:
    """From the summary, or from the log where a killed run left none."""
    timelines = {a.name: a.timeline or _from_log(logs.get(a.name, [])) for a in summary.agents}
    return timelines if any(timelines.values()) else {}


def start_of(summary: Summary, timelines: Timelines) -> float:
    return min((spans[0].start for spans in timelines.values() if spans), default=summary.started)


def list_stops(run: RunFolder, timelines: Timelines, logs: Logs) -> list[Stop]:
    stops = []
    for name, agent in run.agents.items():
        error = read_summary(agent.path).error if (agent.path / layout.SUMMARY).exists() else None
        spans, log = timelines.get(name), logs.get(name)
        step = spans[-1].step if spans else error.step if error else None
        stops.append(Stop(name, step, log[-1] if log else None, error.message if error else None))
    return stops


def timeline_chart(summary: Summary, timelines: Timelines, start: float) -> Chart:
    axes = row_axes(list(timelines), _TIME_LABEL)
    longest = sorted(timelines.values(), key=len, reverse=True)
    steps = dict.fromkeys(span.step for spans in longest for span in spans)
    colours = {step: _STEP_COLOURS.get(step, GREY) for step in steps}
    keys = [Key(step, colour, "block") for step, colour in colours.items()]
    for row, (name, spans) in enumerate(timelines.items()):
        bars = [(span.start - start, span.end - span.start) for span in spans]
        axes.broken_barh(bars, (row - 0.35, 0.7), facecolors=[colours[s.step] for s in spans])
        if summary.error and summary.error.iso == name:
            end = spans[-1].end - start if spans else 0
            axes.plot(end, row, "X", color=RED, markersize=12, mec="white", clip_on=False)
            keys.append(Key("failed or was lost", RED, "cross"))
    axes.set_xlim(left=0)
    note = f"{words.brief(axes.dataLim.x1)} s, after the processes had started"
    return Chart("Each agent's steps", svg_of(axes), keys, note)


def convergence_chart(summary: Summary) -> Chart | None:
    """Of the agent that knows most: all take the same steps, or copies of them."""
    errors = np.array(max((agent.convergence for agent in summary.agents), key=len, default=()))
    if not (np.isfinite(errors) & (errors > 0)).any():
        return None
    axes = new_axes("Newton step", "relative error")
    exponents = exponents_of(errors)
    axes.plot(exponents, "o-", color=ACCENT, linewidth=1.4, markersize=3)
    whole_numbers(axes)
    powers_of_ten(axes)
    note = f"ends at {words.brief(errors[-1])}"
    if summary.statistics.get("ac_rounds"):
        note += "; each AC round and added limit makes it jump"
    elif summary.statistics.get("limit_rows") and (np.diff(exponents) > 1).any():
        note += "; adding violated limits makes it jump"
    return Chart("Convergence", svg_of(axes), note=note)


def traffic_chart(messages: Sequence[Message], start: float) -> Chart:
    seconds = np.array([message.entry.time for message in messages]) - start
    total = np.cumsum([message.entry.bytes for message in messages])
    unit, scale = ("MB", 1e6) if total[-1] >= 1e6 else ("kB", 1e3)
    some = np.unique(np.linspace(0, len(total) - 1, _MOST_POINTS).astype(int))
    axes = new_axes(_TIME_LABEL, f"{unit} so far")
    axes.step(seconds[some], total[some] / scale, where="post", color=INK, linewidth=1.4)
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    note = f"{words.size(total[-1])} in {words.counted(len(messages), 'message')}"
    return Chart("Traffic", svg_of(axes), note=note)


def _from_log(log: Sequence[LoggedMessage]) -> Sequence[Span]:
    begun = [(step, next(entries).time) for step, entries in groupby(log, lambda e: e.step)]
    return timeline_of(begun, log[-1].time) if log else ()
