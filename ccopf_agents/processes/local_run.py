"""The addresses, keys and files of agents that share one machine."""

import os
import secrets
import socket
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from ccopf_agents.formats.federation_file import FederationFile
from ccopf_agents.formats.federation_text import federation_bytes
from ccopf_agents.formats.keys import KeyPair, key_bytes
from ccopf_agents.formats.private_files import write_private, writing
from ccopf_agents.formats.region_file import region_bytes
from ccopf_agents.processes.resources import allow_open_files
from ccopf_agents.processes.supervisor_handle import Orders
from ccopf_agents.protocols.preflight import (
    caveats,
    check_runnable,
    declared_arrays,
    region_caveats,
)
from ccopf_agents.run_folder.layout import check_spellable, lay_out_agent
from ccopf_agents.run_folder.summary import Summary
from ccopf_agents.study.study import SplitStudy

# A socket's path ends at about 100 bytes, so it cannot lie under a long --out or TMPDIR.
_LONGEST_PARENT = 60


class LocalRun:
    def __init__(self, study: SplitStudy, reserved_ports: ExitStack | None) -> None:
        """Agents talk over loopback if there is a stack to hold their ports, and else over ipc."""
        check_runnable(study.federation, study.regions)
        members = study.federation.members
        check_spellable(*members)
        allow_open_files(study.federation)
        self.scratch = _scratch_path()
        self._study = study
        self._keys: list[KeyPair] = []
        if reserved_ports is None:
            addresses = {name: f"ipc://{self.scratch}/{row}" for row, name in enumerate(members)}
        else:
            addresses = {name: f"127.0.0.1:{_reserve_port(reserved_ports)}" for name in members}
            self._keys = [KeyPair.generate(name) for name in members]
            if sys.platform != "linux":  # Elsewhere an agent cannot bind beside a reservation.
                reserved_ports.close()
        public_keys = {pair.name: pair.public for pair in self._keys}
        self.public_file = federation_bytes(
            FederationFile(study.federation, addresses, public_keys)
        )

    def blank_summary(self, started: float, record: bool) -> Summary:
        federation = self._study.federation
        notes = (*caveats(federation), *region_caveats(federation, self._study.regions))
        begun = Summary.begun(federation, started, recorded=record)
        return replace(begun, caveats=notes, declared_arrays=declared_arrays(federation))

    def write_files(self, orders: Orders) -> None:
        with writing(self.scratch):
            self.scratch.mkdir(mode=0o700)
        for pair in self._keys:
            write_private(orders.key_file(pair.name), key_bytes(pair))
        for region in self._study.regions:
            lay_out_agent(orders.folder, region.name, self.public_file, region_bytes(region))


def _scratch_path() -> Path:
    """The name of a folder that does not exist yet, and that no one can guess."""
    parent = tempfile.gettempdir()
    if os.name == "posix" and not (len(parent) <= _LONGEST_PARENT and parent.isascii()):
        parent = "/tmp"
    return Path(parent, f"ccopf-{secrets.token_hex(8)}")


def _reserve_port(reservations: ExitStack) -> int:
    """A port that Linux gives to no one else, yet lets an agent listen on."""
    holder = reservations.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return int(holder.getsockname()[1])
