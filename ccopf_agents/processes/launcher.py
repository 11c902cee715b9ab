"""Run a study as one process per ISO on this machine."""

import math
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Literal

from ccopf_agents.errors import FederationError
from ccopf_agents.processes.events import Died, Ended, Listener
from ccopf_agents.processes.interrupts import cause_of
from ccopf_agents.processes.local_run import LocalRun
from ccopf_agents.processes.outcome import Outcome
from ccopf_agents.processes.supervisor_handle import (
    DEFAULT_START_METHOD,
    Orders,
    StartMethod,
    Supervisor,
)
from ccopf_agents.run_folder import layout
from ccopf_agents.run_folder.folder import RunFolder
from ccopf_agents.run_folder.summary import Failure
from ccopf_agents.study.study import SplitStudy

Transport = Literal["ipc", "tcp"]
DEFAULT_TRANSPORT: Transport = "tcp" if sys.platform == "win32" else "ipc"

_GRACE_S = 2.0
"""How long the others get to report, once one agent has failed."""
_POLL_S = 0.1


def run_federation(
    study: SplitStudy,
    out: Path | None = None,
    *,
    record: bool = False,
    transport: Transport = DEFAULT_TRANSPORT,
    force: bool = False,
    listener: Listener | None = None,
    start_method: StartMethod = DEFAULT_START_METHOD,
    supervisor: Supervisor | None = None,
    raise_interrupt: bool = True,
) -> RunFolder:
    """The run's folder, whatever its status.

    An interrupt fails the run, and with `raise_interrupt` is raised again after cleaning up.
    A `supervisor` made ahead has had time to load the agents' libraries. It serves one run.
    """
    supervisor = supervisor or Supervisor()
    with closing(supervisor), ExitStack() as reserved_ports:
        local = LocalRun(study, reserved_ports if transport == "tcp" else None)
        outcome = Outcome(study.federation.members, local.blank_summary(supervisor.started, record))
        folder = layout.claim_folder(out, local.public_file, force=force)
        try:
            try:
                orders = Orders(folder.absolute(), local.scratch, record, start_method)
                supervisor.prepare(orders)
                local.write_files(orders)
                supervisor.start_agents()
                _follow(supervisor, outcome, study.federation.timeout_s, listener)
            except FederationError as error:
                outcome.stop(Failure(str(error)))
            supervisor.close()
            return RunFolder(folder, outcome.write(folder))
        except BaseException as error:
            outcome.stop(Failure(f"The run was stopped by {cause_of(error)}."))
            supervisor.close()
            summary = outcome.write(folder)
            if raise_interrupt or not isinstance(error, KeyboardInterrupt):
                raise
            return RunFolder(folder, summary)


def _follow(
    supervisor: Supervisor, outcome: Outcome, timeout_s: float, listener: Listener | None
) -> None:
    """Return once every agent has ended, or it is time to kill the rest."""
    deadline = math.inf
    while outcome.running and time.monotonic() < deadline:
        try:
            event = supervisor.next_event(_POLL_S)
        except EOFError:
            raise FederationError("The process that supervises the agents has died.") from None
        if event is None:
            continue
        outcome.note(event)
        if listener:
            listener(event)
        if isinstance(event, Died):
            return
        if isinstance(event, Ended):
            wait_s = _GRACE_S if event.summary.error else timeout_s
            deadline = min(deadline, time.monotonic() + wait_s)
