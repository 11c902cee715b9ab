"""One ISO's part in a run, the same under `ccopf run` and `ccopf agent`."""

import os
import threading
import time
import traceback
from dataclasses import asdict, replace
from pathlib import Path

from ccopf_agents.errors import (
    CcopfError,
    InaccurateSumsError,
    InfeasibleError,
    NoAcSolutionError,
    NoCommitmentError,
    PeerError,
)
from ccopf_agents.exchange.barrier import wait_for_all
from ccopf_agents.exchange.graph import Graph
from ccopf_agents.exchange.pairwise import StaticKeys
from ccopf_agents.exchange.zeromq.channel import GOODBYE, ZmqChannel
from ccopf_agents.exchange.zeromq.settings import Hooks, Settings
from ccopf_agents.formats.federation_file import FederationFile
from ccopf_agents.formats.keys import KeyPair
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import RegionResult
from ccopf_agents.processes.events import Ended, Listener, Refused, StepBegun, Waiting
from ccopf_agents.processes.interrupts import cause_of
from ccopf_agents.processes.own_entry import own_entry
from ccopf_agents.processes.resources import peak_memory_bytes
from ccopf_agents.protocols.preflight import caveats, declared_arrays
from ccopf_agents.protocols.run import run_protocol
from ccopf_agents.protocols.secure_sum.roles import roles_of
from ccopf_agents.run_folder.ending import publish_all, replace_summary, stage_all, write_failure
from ccopf_agents.run_folder.summary import (
    Failure,
    Step,
    Summary,
    Verdict,
    timeline_of,
)

READY = "ready"
_NO_END = Failure(
    "The agent has not recorded its end: it is still going, was killed, or cannot write.",
    step=GOODBYE,
)


class Agent:
    """Needs a process of its own, which it ends if the run fails in mid-computation."""

    def __init__(
        self,
        federation_file: FederationFile,
        region: Region,
        folder: Path,
        listener: Listener,
        *,
        keys: KeyPair | None,
        startup_s: float,
        record: bool,
        bind: str | None = None,
    ) -> None:
        name, federation = region.name, federation_file.federation
        self._federation, self._region, self._folder = federation, region, folder
        self._listener = listener
        self._static_keys = StaticKeys(keys.secret, federation_file.public_keys) if keys else None
        self._begun = Summary.begun(federation, time.time(), recorded=record)
        self._steps_begun: list[tuple[str, float]] = []
        self._graph = Graph(federation.members, federation.links)
        self._entry = own_entry(federation, region, None)
        self._kept: RegionResult | None = None
        """The result, once it is on disk for good."""
        self._writing = threading.RLock()
        settings = Settings(
            name=name,
            graph=self._graph,
            bind=bind or federation_file.addresses[name],
            addresses=federation_file.addresses,
            fields=federation_file.fingerprint(),
            folder=folder,
            secret_key=keys.secret if keys else None,
            public_keys=federation_file.public_keys,
            timeout_s=federation.timeout_s,
            startup_s=startup_s,
            record=record,
        )
        hooks = Hooks(
            on_step=self._begin_step,
            on_waiting=lambda members: listener(Waiting(name, members)),
            on_refusal=lambda reason: listener(Refused(name, reason)),
            on_failure=self._exit_at_once,
        )
        self._channel = ZmqChannel(settings, hooks)

    def run(self) -> Summary:
        """However the run ends, write and report its summary."""
        try:
            summary = self._summary_of(self._take_part())
            replace_summary(self._folder, summary)
        except (Exception, KeyboardInterrupt) as error:
            return self._fail(error)
        self._listener(Ended(self._region.name, summary))
        return summary

    def _take_part(self) -> Verdict:
        with self._channel as channel:
            try:
                result = run_protocol(self._region, self._federation, channel, self._static_keys)
            except InfeasibleError as verdict:
                channel.finish()
                return verdict.dated(self._federation.calendar.time)
            except (NoAcSolutionError, InaccurateSumsError, NoCommitmentError) as verdict:
                # All reach these together, and none is at fault.
                step = self._steps_begun[-1][0]
                channel.finish()
                if isinstance(verdict, NoAcSolutionError):
                    return Failure(verdict.message(self._federation.calendar.time), step="solve")
                return Failure(str(verdict), step=step)
            self._put_on_disk(result)
            channel.finish()
        return result

    def _put_on_disk(self, result: RegionResult) -> None:
        """Others may act on their results once this ISO has said "done", so its own comes first."""
        self._channel.begin_step("write")
        with self._writing:
            self._entry = own_entry(self._federation, self._region, result)
            stage_all(
                self._folder, self._region, result, self._summary_of(result).cut_short(_NO_END)
            )
        # Up to here every ISO can still give up, so one full disk fails the run for all alike.
        wait_for_all(self._channel, self._graph.central_tree, READY)
        with self._writing:
            publish_all(self._folder)
            self._kept = result

    def _begin_step(self, step: str) -> None:
        if not self._steps_begun or self._steps_begun[-1][0] != step:
            self._steps_begun.append((step, time.time()))
            self._listener(StepBegun(self._region.name, *self._steps_begun[-1]))

    def _exit_at_once(self, error: CcopfError) -> None:
        """Called on the channel's thread: a long computation cannot be interrupted otherwise."""
        with self._writing:
            try:
                self._fail(error)
            finally:
                os._exit(error.exit_code)

    def _fail(self, error: BaseException) -> Summary:
        failure = self._failure_of(error)
        summary = self._summary_of(self._kept or failure).cut_short(failure)
        write_failure(self._folder, summary)
        self._listener(Ended(self._region.name, summary))
        return summary

    def _failure_of(self, error: BaseException) -> Failure:
        name = self._region.name
        step = self._steps_begun[-1][0] if self._steps_begun else None
        if isinstance(error, CcopfError):
            culprit = error.peer if isinstance(error, PeerError) else name
            return Failure(str(error), culprit, step, error.exit_code)
        if isinstance(error, KeyboardInterrupt):
            return Failure(f"{name} was stopped by {cause_of(error)}.", name, step)
        if isinstance(error, MemoryError):
            return Failure(f"{name} ran out of memory.", name, step)
        traceback.print_exception(error)
        return Failure(f"This is a bug in ccopf: {error!r}", name, step)

    def _summary_of(self, verdict: Verdict) -> Summary:
        channel = self._channel
        steps = [Step(name, **asdict(stats)) for name, stats in channel.steps.items()]
        own = replace(self._entry, peak_memory_bytes=peak_memory_bytes())
        own = own.with_steps(steps, timeline_of(self._steps_begun, time.time()))
        return replace(
            self._begun.seen_by(own),
            run_id=channel.run_id.hex() if any(channel.run_id) else None,
            roles=tuple(roles_of(self._federation) or ()),
            caveats=tuple(caveats(self._federation)),
            declared_arrays=declared_arrays(self._federation),
            steps=own.steps,
        ).with_verdict(verdict)
