"""Load a study, and solve it."""

import logging
from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import cached_property
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import Any, Literal

from ccopf_agents.api.runs import Run
from ccopf_agents.errors import InputError
from ccopf_agents.files.values import MAY_BE_NONE
from ccopf_agents.processes import launcher
from ccopf_agents.protocols.plug_in.data import Region, region_view
from ccopf_agents.run_folder.folder import RunFolder
from ccopf_agents.study import load
from ccopf_agents.study.schema import StudyFile
from ccopf_agents.study.study import SplitStudy

Location = str | PathLike[str]

_MAY_BE_NONE = {
    "availability_mw",
    *(key for key, field in StudyFile.model_fields.items() if MAY_BE_NONE in field.metadata),
}
_LOG = logging.getLogger("ccopf_agents")


class Study:
    """A study that is read, checked and split. Get one from `load_study`."""

    def __init__(self, loaded: SplitStudy) -> None:
        self._loaded = loaded

    def __repr__(self) -> str:
        return f"<Study {self.name!r}: isos={len(self.isos)}, periods={self.periods}>"

    @property
    def name(self) -> str:
        return self._loaded.federation.name

    @property
    def isos(self) -> tuple[str, ...]:
        return self._loaded.federation.members

    @property
    def links(self) -> tuple[tuple[str, str], ...]:
        """The pairs of ISOs that talk to each other."""
        return self._loaded.federation.links

    @property
    def periods(self) -> int:
        return self._loaded.federation.periods

    @property
    def times(self) -> tuple[datetime, ...]:
        """When each period begins, on the local clock. Empty if the study has no dates."""
        return self._loaded.federation.calendar.times

    @property
    def protocol(self) -> str:
        return self._loaded.federation.protocol

    @cached_property
    def regions(self) -> Mapping[str, Region]:
        """Each ISO's private data, as a plug-in gets it."""
        views = {region.name: region_view(region, self.periods) for region in self._loaded.regions}
        return MappingProxyType(views)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a user should know about how the files were read."""
        return self._loaded.notes + self._loaded.warnings

    @property
    def readings(self) -> tuple[str, ...]:
        """How each series file was read: column, unit, step, zone, periods and range."""
        return self._loaded.readings


def load_study(source: Location | Mapping[str, Any] | None = None, /, **overrides: object) -> Study:
    """Read a study file, a mapping with the same keys, or the built-in 39-bus study.

    `overrides` replace its keys: `risk={"state": 0.01}` keeps the rest of `risk`, and
    `wind=None` is the study file's `wind: none`. A pandapower network may be the `case`, or
    stand in place of the file. A data frame may stand for a series file or the generator table.
    """
    for key, value in overrides.items():
        if value is None and key not in _MAY_BE_NONE:
            raise InputError(f"{key}=None has no meaning. Give it a value, or leave it out.")
    keys = {key: "none" if value is None else value for key, value in overrides.items()}
    loaded = load.load_study(source, keys)
    _warn(loaded.notes + loaded.warnings)
    return Study(loaded)


def run_federation(
    study: Study,
    out: Location | None = None,
    *,
    record: bool = False,
    transport: Literal["ipc", "tcp"] | None = None,
    force: bool = False,
) -> Run:
    """As `ccopf run`: one process per ISO. Raises unless the run ends optimal."""
    if transport not in (None, "ipc", "tcp"):
        raise InputError(f"transport should be 'ipc' or 'tcp', not {transport!r}.")
    folder = launcher.run_federation(
        _unwrapped(study),
        _path(out),
        record=record,
        transport=transport or launcher.DEFAULT_TRANSPORT,
        force=force,
    )
    return _optimal(folder)


def run_central(
    study: Study,
    out: Location | None = None,
    *,
    solver: str | None = None,
    alone: bool = False,
    force: bool = False,
) -> Run:
    """As `ccopf central`: all data in this process. Raises unless the run ends optimal."""
    from ccopf_agents.central import run as central_run

    return _optimal(
        central_run.run_central(
            _unwrapped(study), _path(out), solver=solver, alone=alone, force=force
        )
    )


def _unwrapped(study: Study) -> SplitStudy:
    if not isinstance(study, Study):
        raise TypeError(f"Pass the result of load_study(), not a {type(study).__name__}.")
    return study._loaded


def _path(out: Location | None) -> Path | None:
    return None if out is None else Path(out)


def _optimal(folder: RunFolder) -> Run:
    run = Run(folder)
    _warn(run.caveats + run.remarks)
    if error := run.error:
        error.add_note(f"Run folder: {run.folder}")
        raise error
    return run


def _warn(lines: Iterable[str]) -> None:
    for line in lines:
        _LOG.warning("%s", line)
