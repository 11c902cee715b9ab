"""The process that starts, watches and kills the agents of one run.

It is a fresh interpreter that never reads a region, so an agent forked from it inherits the
imported libraries and no other ISO's data. It computes nothing, so it notices at once when the
launcher is gone. Orders arrive on its standard input, and events leave on its standard output.
"""

import ctypes
import gc
import multiprocessing
import os
import pickle
import queue
import shutil
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, BinaryIO

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from ccopf_agents.formats.federation_file import FederationFile, read_federation
from ccopf_agents.formats.federation_schema import FederationEntry
from ccopf_agents.formats.keys import read_keys
from ccopf_agents.formats.region_file import read_region
from ccopf_agents.formats.region_schema import RegionEntry
from ccopf_agents.processes.agent import Agent
from ccopf_agents.processes.events import Died, Ended, Event, Started
from ccopf_agents.processes.resources import allow_open_files, keep_freed_memory, take_long_turns
from ccopf_agents.processes.supervisor_handle import Orders
from ccopf_agents.protocols.run import preload
from ccopf_agents.run_folder import layout

_PR_SET_PDEATHSIG, _PR_SET_NAME = 1, 15


def main() -> None:
    events = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A solver that prints must not write among the events.
    # On Windows a process hangs as it starts, while its parent waits on the same standard input.
    commands = os.fdopen(os.dup(0), "rb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    keep_freed_memory()
    take_long_turns()
    _warm_up()
    with suppress(EOFError):  # The launcher went before it gave orders.
        orders: Orders = pickle.load(commands)
        try:
            federation_file = read_federation(orders.folder / layout.FEDERATION)
            preload(federation_file.federation)
            allow_open_files(federation_file.federation)
            if commands.read(1):
                _supervise(orders, federation_file, commands, events)
        finally:
            shutil.rmtree(orders.scratch, ignore_errors=True)
    os._exit(0)


def _warm_up() -> None:
    """Do once what each agent would otherwise do on first use."""
    preload()
    RegionEntry.model_rebuild()
    FederationEntry.model_rebuild()
    X25519PrivateKey.from_private_bytes(bytes(32))


def _supervise(
    orders: Orders, federation_file: FederationFile, commands: BinaryIO, events: BinaryIO
) -> None:
    context: Any = multiprocessing.get_context(orders.start_method)
    gc.freeze()  # Collections in an agent would otherwise copy every shared page.
    gc.set_threshold(20_000)
    gc.enable()
    processes: dict[Connection, BaseProcess] = {}
    try:
        for name in federation_file.federation.members:
            reader, writer = context.Pipe(duplex=False)
            arguments = orders, federation_file, name, writer
            process = context.Process(target=_live, args=arguments, name=name)
            process.start()
            writer.close()
            processes[reader] = process
            _forward(Started(name, process.pid), events)
        _in_background(_await_stop, commands, list(processes.values()))
        _relay(processes, events)
    finally:
        for process in processes.values():
            process.kill()
            process.join()
            # An agent says "done" only after its summary is in place.
            folder = layout.agent_folder(orders.folder, process.name)
            if not (folder / layout.SUMMARY).exists():
                layout.remove_results(folder)


def _relay(processes: dict[Connection, BaseProcess], events: BinaryIO) -> None:
    """Pass events on until every agent is gone."""
    news: queue.SimpleQueue[tuple[BaseProcess, Event | None]] = queue.SimpleQueue()

    def listen(reader: Connection) -> None:
        try:
            with suppress(EOFError, OSError):
                while True:
                    news.put((processes[reader], reader.recv()))
        finally:
            news.put((processes[reader], None))

    # A thread each, since on Windows `multiprocessing.connection.wait` takes at most 63 pipes.
    for reader in processes:
        _in_background(listen, reader)
    ended = set()
    running = len(processes)
    while running:
        process, event = news.get()
        if isinstance(event, Ended):
            ended.add(event.iso)
        if event is not None:
            _forward(event, events)
            continue
        running -= 1
        if process.name not in ended:
            process.join()
            _forward(Died(process.name, process.exitcode or 0), events)


def _forward(event: Event, events: BinaryIO) -> None:
    with suppress(OSError):  # The launcher is gone, which `_await_stop` acts on.
        events.write(pickle.dumps(event))
        events.flush()


def _await_stop(commands: BinaryIO, processes: Sequence[BaseProcess]) -> None:
    """A byte from the launcher, or its end however it came, stops every agent."""
    commands.read(1)
    for process in processes:
        process.kill()


def _end_with_supervisor() -> None:
    """Only Linux can be told to kill a process when its parent dies."""
    if supervisor := multiprocessing.parent_process():
        supervisor.join()
        os._exit(1)


def _in_background(job: Callable[..., None], *arguments: object) -> None:
    threading.Thread(target=job, args=arguments, daemon=True).start()


def _live(orders: Orders, federation_file: FederationFile, name: str, events: Connection) -> None:
    """The whole life of one agent's process."""
    if sys.platform == "linux":
        prctl = ctypes.CDLL(None).prctl
        prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        prctl(_PR_SET_NAME, f"ccopf {name}".encode())
    if orders.start_method == "spawn":
        _in_background(_end_with_supervisor)
    federation = federation_file.federation
    folder = layout.agent_folder(orders.folder, name)
    turn = threading.Lock()

    def report(event: Event) -> None:
        with turn:
            events.send(event)

    Agent(
        federation_file,
        read_region(folder / layout.REGION),
        folder,
        report,
        keys=read_keys(orders.key_file(name)) if federation_file.public_keys else None,
        startup_s=max(federation.timeout_s, 5 + len(federation.members)),
        record=orders.record,
    ).run()
