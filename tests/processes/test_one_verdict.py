"""Each ISO is stopped at each point of the ending, with threads in place of processes."""

import errno
import os
import threading
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import pytest

from ccopf_agents.errors import FederationError
from ccopf_agents.exchange.barrier import wait_for_all
from ccopf_agents.exchange.graph import Graph
from ccopf_agents.exchange.memory import run_in_threads
from ccopf_agents.formats import private_files
from ccopf_agents.formats.federation_file import FederationFile
from ccopf_agents.formats.federation_text import federation_bytes
from ccopf_agents.formats.region_file import region_bytes
from ccopf_agents.processes import agent
from ccopf_agents.run_folder import layout
from ccopf_agents.run_folder.folder import open_run_folder
from ccopf_agents.run_folder.summary import read_summary
from ccopf_agents.study.load import load_study
from tests.support.federation import solve

# A line whose tree has a root, an ISO that passes messages on, and leaves.
REGIONS = {"a": [1, 4], "b": [3, 5, 6], "c": [2, 7, 8], "d": [9]}
MESSAGES = ("send", "receive")


@cache
def solved():
    keys = {"case": "case9", "regions": REGIONS, "topology": "line", "power_flow": "dc"}
    study = load_study(keys | {"protocol": "secure-sum"})
    return study, solve(study, "block")


class Killed(BaseException):
    """The agent cannot catch this, so it does no more."""


def kill(operation, is_first):
    raise Killed


def interrupt(operation, is_first):
    if is_first:
        raise KeyboardInterrupt


def fill_disk(operation, is_first):
    if operation in MESSAGES:
        raise FederationError("Cannot write messages.jsonl.")
    if operation != "rename" or is_first:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


class Iso:
    """An agent's channel, which also counts its operations and brings on its fault."""

    def __init__(self, memory, graph, folder, fault, point):
        self.name, self.run_id, self.steps = memory.name, memory.run_id, {}
        self.operations, self.synced, self.has_said_done = [], set(), False
        self._memory, self._graph, self._folder = memory, graph, folder
        self._fault, self._point = fault, point

    def before(self, operation):
        self.operations.append(operation)
        if self._fault and len(self.operations) > self._point:
            self._fault(operation, len(self.operations) == self._point + 1)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def begin_step(self, step):
        pass

    def send(self, *message):
        self.before("send")
        self._memory.send(*message)

    def receive(self, *message):
        self.before("receive")
        return self._memory.receive(*message)

    def finish(self):
        wait_for_all(self, self._graph.central_tree, "goodbye", self._say_done)

    def _say_done(self):
        """A loss of power could take nothing away."""
        assert {
            path.stat().st_ino for path in [self._folder, *self._folder.iterdir()]
        } <= self.synced
        assert read_summary(self._folder).status == "unconfirmed"
        self.has_said_done = True


@pytest.fixture
def end(tmp_path, monkeypatch):
    """Ends the run once, and returns each ISO with its `exit_code` and `folder`."""
    (study, results), here = solved(), threading.local()
    federation, regions = study.federation, {region.name: region for region in study.regions}
    graph = Graph(federation.members, federation.links)
    public = FederationFile(federation, {name: f"ipc://{name}" for name in regions})
    create, rename = private_files.create_private, Path.replace

    def create_private(path, content):
        here.iso.before("create")
        create(path, content)
        here.iso.synced.discard(path.stat().st_ino)

    def replace(path, target):
        here.iso.before("rename")
        here.iso.synced.discard(path.parent.stat().st_ino)
        return rename(path, target)

    def fsync(descriptor):
        if not os.path.isdir(descriptor):  # noqa: PTH112
            here.iso.before("sync")
        here.iso.synced.add(os.fstat(descriptor).st_ino)

    monkeypatch.setattr(agent, "run_protocol", lambda region, *_: results[region.name])
    monkeypatch.setattr(agent, "ZmqChannel", lambda *_: here.iso)
    monkeypatch.setattr(private_files, "create_private", create_private)
    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(os, "fsync", fsync)
    inputs = {
        name: {layout.FEDERATION: federation_bytes(public), layout.REGION: region_bytes(region)}
        for name, region in regions.items()
    }

    def end(victim=None, fault=None, point=0):
        def live(memory):
            name = memory.name
            folder = tmp_path / f"{victim}-{point}" / name
            folder.mkdir(parents=True)
            for file, content in inputs[name].items():
                (folder / file).write_bytes(content)
            here.iso = Iso(memory, graph, folder, fault if name == victim else None, point)
            options = {"keys": None, "startup_s": 1, "record": False}
            try:
                one = agent.Agent(public, regions[name], folder, lambda event: None, **options)
                exit_code = one.run().exit_code
            except Killed:
                exit_code = None
            return SimpleNamespace(**vars(here.iso), exit_code=exit_code, folder=folder)

        return run_in_threads(graph, live)

    return end


def tables(iso):
    return {path.name: path.read_bytes() for path in iso.folder.glob("*.csv*")}


def check(isos, sound):
    """The statuses on disk, which must keep every promise."""
    statuses = set()
    for name, iso in isos.items():
        summary = read_summary(iso.folder) if (iso.folder / layout.SUMMARY).exists() else None
        status = summary.status if summary else "failed"
        if status == "failed":
            assert not iso.has_said_done
            assert all(other.exit_code != 0 for other in isos.values())
            assert iso.exit_code is None or not tables(iso)
        else:
            assert tables(iso) == tables(sound[name])
            assert summary.objective == solved()[1][name].objective
        assert not (summary and summary.error and "bug" in summary.error.message)
        assert iso.exit_code in (None, 0 if status == "optimal" else 4)
        statuses.add(status)
    return frozenset(statuses)


def turning_points(operations):
    """The first of several like operations on files, and every message."""
    pairs = enumerate(zip([None, *operations], operations, strict=False))
    return [point for point, (last, this) in pairs if this != last or this in MESSAGES]


@pytest.mark.parametrize("fault", [kill, interrupt, fill_disk])
@pytest.mark.parametrize(
    ("victims", "points_of"),
    [
        ("c", turning_points),
        pytest.param("abcd", lambda operations: range(len(operations)), marks=pytest.mark.slow),
    ],
    ids=["some", "all"],
)
def test_if_any_iso_exits_0_every_other_has_its_result_on_disk(end, fault, victims, points_of):
    sound = end()
    assert check(sound, sound) == {"optimal"}
    assert all(open_run_folder(iso.folder).accounts for iso in sound.values())
    endings = set()
    for victim in victims:
        operations = sound[victim].operations
        for point in points_of(operations):
            statuses = check(end(victim, fault, point), sound)
            # Whatever goes wrong while the files are written fails the run for all alike.
            assert statuses == {"failed"} or {"send"} <= set(operations[:point])
            endings.add(statuses)
    assert {frozenset(["failed"]), frozenset(["optimal", "unconfirmed"])} < endings
