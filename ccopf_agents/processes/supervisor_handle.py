"""The launcher's end of the supervisor: start it, give it orders, hear its events, stop it."""

import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING, Literal

from ccopf_agents.processes.resources import ONE_BLAS_THREAD

if TYPE_CHECKING:  # Events bring in numpy, for which the supervisor's start must not wait.
    from ccopf_agents.processes.events import Event

StartMethod = Literal["fork", "spawn"]

# macOS's system libraries, its BLAS among them, do not survive a fork.
DEFAULT_START_METHOD: StartMethod = "fork" if sys.platform == "linux" else "spawn"

_PROGRAM = (
    "import gc; gc.disable(); "
    "from ccopf_agents.processes.resources import defer_numpy_tools; defer_numpy_tools(); "
    "from ccopf_agents.processes.supervisor import main; main()"
)
_NO_PLUGINS = {"PYDANTIC_DISABLE_PLUGINS": "__all__"}
"""Looking for them opens a file in every installed package."""
_STOP_S = 3.0


@dataclass(frozen=True)
class Orders:
    """All that the supervisor is told: paths and switches, and no region's data."""

    folder: Path
    scratch: Path
    """A private folder for sockets and throw-away keys."""
    record: bool
    start_method: StartMethod

    def key_file(self, name: str) -> Path:
        return self.scratch / f"{name}.key"


class Supervisor:
    """Imports the agents' libraries from the moment it is made, while the launcher reads on."""

    def __init__(self) -> None:
        self.started = time.time()
        search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_BLAS_THREAD | _NO_PLUGINS | {"PYTHONPATH": search_path},
            # Ctrl-C reaches the launcher alone, which stops the rest. Windows has only the second.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self._process.stdin
        self._pipe = self._process.stdin
        self._orders: Orders | None = None
        self._agents_started = False
        self._events: queue.SimpleQueue[Event | None] = queue.SimpleQueue()
        # Not Thread.join, which takes a thread for ended once Ctrl-C has interrupted it.
        self._gone = threading.Event()
        threading.Thread(target=self._read, args=[self._process.stdout], daemon=True).start()

    def prepare(self, orders: Orders) -> None:
        """Call once the federation file is in the folder."""
        self._orders = orders
        self._write(pickle.dumps(orders))

    def start_agents(self) -> None:
        """Call once every agent's files are in place."""
        self._agents_started = True
        self._write(b"\n")

    def next_event(self, timeout_s: float) -> Event | None:
        """None after `timeout_s`. Raises `EOFError` once the supervisor is gone."""
        try:
            event = self._events.get(timeout=timeout_s)
        except queue.Empty:
            return None
        if event is None:
            raise EOFError
        return event

    def close(self) -> None:
        """Leave no process and no scratch folder."""
        if self._process.returncode is None:
            self._end_processes()
        if self._orders:
            shutil.rmtree(self._orders.scratch, ignore_errors=True)

    def _end_processes(self) -> None:
        process = self._process
        if self._agents_started:
            self._write(b"\n")
            self._gone.wait(_STOP_S)
        # Until it is waited for, no other process can get the id of its group.
        if sys.platform == "win32":
            process.kill()
        else:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
        self._gone.wait(_STOP_S)  # Forked agents hold the pipe too, so this waits for them.
        with suppress(OSError):
            self._pipe.close()
        process.wait()

    def _write(self, data: bytes) -> None:
        with suppress(OSError, ValueError):  # That it is gone shows in `next_event`.
            self._pipe.write(data)
            self._pipe.flush()

    def _read(self, stream: IO[bytes]) -> None:
        with stream, suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._events.put(pickle.load(stream))
        self._events.put(None)
        self._gone.set()
