"""Federations of real `ccopf agent` processes on loopback, and ways to hurt them.

The processes come from a fork server, so each starts in milliseconds. A fault is tied to the
progress line of a step, which makes it strike at the same point in every run.
"""

import ctypes
import multiprocessing
import os
import resource
import signal
import sys
import time
from contextlib import ExitStack

from ccopf_agents.processes.deployment import enrol, split_study
from ccopf_agents.run_folder.folder import open_run_folder
from ccopf_agents.study.load import load_study
from tests.support.commands import wait_until
from tests.support.proxy import free_port

PROTOCOLS = ("te", "secure-sum")

# Three ISOs in a line, so area1 and area3 are not neighbours.
SMALL_STUDY = {
    "case": "case30",
    "topology": "line",
    "load_profile": [0.8, 0.9],
    "ramp_fraction": 0.3,
    "wind": {
        "farms": [{"name": "hill", "bus": 12, "capacity_mw": 20, "forecast": [0.4, 0.6]}],
        "error": [{"weight": 1, "mean": [0], "covariance": [[0.0025]]}],
    },
}

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        "pytest",
        "scipy.special",
        "ccopf_agents.cli.app",
        "ccopf_agents.study.load",
        "ccopf_agents.processes.agent",
        "ccopf_agents.processes.deployment",
    ]
)


def kill():
    os.kill(os.getpid(), signal.SIGKILL)


def freeze():
    os.kill(os.getpid(), signal.SIGSTOP)


def interrupt():
    signal.raise_signal(signal.SIGINT)


def fill_disk():
    """No file can grow past 100 bytes."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))


def compute(seconds):
    """Hold the interpreter's lock, as some solvers do."""
    ctypes.PyDLL(None).usleep(int(seconds * 1e6))


class _Tripwire:
    """A stream that strikes once, just after `ending` was written to it."""

    def __init__(self, stream, ending, strike):
        self._stream, self._ending, self._strike = stream, ending, strike

    def write(self, text):
        self._stream.write(text)
        if self._strike and text.endswith(self._ending):
            strike, self._strike = self._strike, None
            self._stream.write(f"\nstruck at {time.time()}")
            self._stream.flush()
            strike()

    def flush(self):
        self._stream.flush()

    def isatty(self):
        return False


def _run_command(arguments, cwd, output, fault):
    from ccopf_agents.cli.main import main

    os.chdir(cwd)
    os.dup2(output.fileno(), 1)
    os.dup2(output.fileno(), 2)
    if fault:
        step, strike = fault
        sys.stderr = _Tripwire(sys.stderr, f": {step}", strike)
    sys.argv = ["ccopf", *arguments]
    main()


class Command:
    """A `ccopf` command in the background. `fault` is a step, and what to call as it begins."""

    def __init__(self, *arguments, cwd, fault=None):
        self._reader, writer = _CONTEXT.Pipe(duplex=False)
        self._output = b""
        self._process = _CONTEXT.Process(
            target=_run_command, args=([*map(str, arguments)], cwd, writer, fault)
        )
        self._process.start()
        writer.close()
        self.pid = self._process.pid

    @property
    def output(self):
        while self._reader.poll() and (more := os.read(self._reader.fileno(), 1 << 16)):
            self._output += more
        return self._output.decode()

    def is_output_closed(self):
        return self._reader.poll() and not os.read(self._reader.fileno(), 1 << 16)

    def wait_for(self, text):
        wait_until(lambda: text in self.output or not self._process.is_alive())
        assert text in self.output

    def struck_at(self):
        self.wait_for("struck at")
        return float(self.output.partition("struck at ")[2].split()[0])

    def finish(self, expect=0):
        """All that it printed."""
        wait_until(lambda: self.output is not None and not self._process.is_alive())
        assert self._process.exitcode == expect, self.output
        assert "Traceback" not in self.output, self.output
        return self.output

    def close(self):
        self._process.kill()
        self._process.join()
        self._reader.close()


def quickly(*arguments, cwd, expect=0):
    """Run a command to its end, and return all that it printed."""
    command = Command(*arguments, cwd=cwd)
    try:
        return command.finish(expect)
    finally:
        command.close()


class Deployment(ExitStack):
    """A split study with keys and ports. Leaving it kills every agent that it started."""

    def __init__(self, folder, study=SMALL_STUDY, **overrides):
        super().__init__()
        self.folder, self.public_file = folder, folder / "federation.yaml"
        self.study = load_study(study, overrides)
        self.members = self.study.federation.members
        self.ports = {name: free_port() for name in self.members}
        self.agents = {}
        split_study(self.study, folder)
        for name in self.members:
            self.advertise(name, self.ports[name])

    def advertise(self, name, port):
        enrol(name, f"127.0.0.1:{port}", self.folder / name / "secret.key", self.public_file)

    def start(self, name, *options, fault=None):
        bind = f"127.0.0.1:{self.ports[name]}"
        common = ["agent", "--federation", self.public_file, "--out", "run", "--bind", bind]
        self.agents[name] = Command(*common, *options, cwd=self.folder / name, fault=fault)
        self.callback(self.agents[name].close)
        return self.agents[name]

    def start_all(self, *options, **faults):
        for name in self.members:
            if name not in self.agents:
                self.start(name, *options, fault=faults.get(name))

    def summary(self, name):
        return open_run_folder(self.folder / name / "run").summary

    def result_files(self):
        return list(self.folder.glob("*/run/*.csv*"))
