"""From the events of all agents to the one verdict of their run."""

import signal
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ccopf_agents.errors import CcopfError, FederationError
from ccopf_agents.exchange.message_log import read_messages
from ccopf_agents.processes.events import Died, Ended, Event, Started, StepBegun
from ccopf_agents.run_folder import layout
from ccopf_agents.run_folder.ending import replace_summary, write_failure
from ccopf_agents.run_folder.summary import (
    AgentSummary,
    Failure,
    Step,
    Summary,
    read_summary,
    timeline_of,
)


class Outcome:
    def __init__(self, members: Sequence[str], blank: Summary) -> None:
        """`blank` holds what is known of the run before it starts."""
        self.running = list(members)
        self._members = members
        self._blank = blank
        self._pids: dict[str, int] = {}
        self._steps_begun: dict[str, list[tuple[str, float]]] = {name: [] for name in members}
        self._summaries: dict[str, Summary] = {}
        self._stopped: Failure | None = None

    def note(self, event: Event) -> None:
        match event:
            case Started(iso, pid):
                self._pids[iso] = pid
            case StepBegun(iso, step, start):
                self._steps_begun[iso].append((step, start))
            case Ended(iso, summary) if iso in self.running:
                self.running.remove(iso)
                self._summaries[iso] = summary
            case Died(iso, exit_code):
                last = self._step_of(iso)
                self.stop(Failure(f"{iso} {_death(exit_code)}{_during(last)}.", iso, last))

    def stop(self, failure: Failure) -> None:
        """Fail the run for a reason that no agent reported. It must hold no private value."""
        step = failure.step or self._step_of(self._members[0])
        self._stopped = self._stopped or replace(failure, step=step)

    def write(self, folder: Path) -> Summary:
        """Call once no agent is left."""
        failure = self._failure()
        if failure is None:
            summary = self._whole()
            try:
                replace_summary(folder, summary)
            except FederationError as error:
                failure = self._stopped = Failure(str(error))
            else:
                return summary
        for name in self.running:
            self._summaries[name] = self._close(name, layout.agent_folder(folder, name), failure)
        summary = self._whole().cut_short(failure)
        write_failure(folder, summary)
        return summary

    def _whole(self) -> Summary:
        return self._blank.joined([self._summaries[name] for name in self._members])

    def _failure(self) -> Failure | None:
        """The root cause: an agent's own fault if there is one, and else the first report."""
        if self._stopped:
            return self._stopped
        reports = {name: s.error for name, s in self._summaries.items() if s.error}
        for name, error in reports.items():
            if error.iso == name:
                return replace(
                    error, message=f"{name} failed{_during(error.step)}: {error.message}"
                )
        for error in reports.values():
            return error
        for name in self.running:
            step = self._step_of(name)
            return Failure(f"{name} was lost{_during(step)}: it did not end.", name, step)
        return None

    def _close(self, name: str, folder: Path, failure: Failure) -> Summary:
        """Write the summary that a killed agent could not, with no other ISO's private reason."""
        if (folder / layout.SUMMARY).is_file():
            summary = read_summary(folder)
            if summary.status != "unconfirmed":
                return summary
        else:
            own = self._from_logs(name, folder)
            summary = replace(self._blank.seen_by(own), caveats=(), steps=own.steps)
        public = self._stopped or Failure(f"{failure.iso} failed or was lost.", failure.iso)
        summary = summary.cut_short(replace(public, step=self._step_of(name)))
        write_failure(folder, summary)
        return summary

    def _from_logs(self, name: str, folder: Path) -> AgentSummary:
        timeline = timeline_of(self._steps_begun[name], time.time())
        messages = []
        with suppress(CcopfError):  # It may not have begun its log.
            messages = list(read_messages(folder))
        steps = []
        for step in dict.fromkeys([span.step for span in timeline] + [m.step for m in messages]):
            own = [message for message in messages if message.step == step]
            steps.append(
                Step(
                    step,
                    seconds=sum(span.end - span.start for span in timeline if span.step == step),
                    rounds=len({(message.phase, message.round) for message in own}),
                    bytes_sent=sum(m.bytes for m in own if m.direction == "sent"),
                    bytes_received=sum(m.bytes for m in own if m.direction == "received"),
                )
            )
        return AgentSummary(name, self._pids.get(name)).with_steps(steps, timeline)

    def _step_of(self, name: str) -> str | None:
        begun = self._steps_begun[name]
        return begun[-1][0] if begun else None


def _death(exit_code: int) -> str:
    if exit_code >= 0:
        return f"ended with exit code {exit_code}"
    return f"was killed by signal {-exit_code} ({signal.strsignal(-exit_code)})"


def _during(step: str | None) -> str:
    return f" in step {step}" if step else ""
