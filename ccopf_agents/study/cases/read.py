"""From the `case` of a study to a `Case`."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path

from ccopf_agents.errors import InputError
from ccopf_agents.files.frames import Frame
from ccopf_agents.files.text import read_bytes, read_text
from ccopf_agents.study.cases.build import build_case
from ccopf_agents.study.cases.case import Case
from ccopf_agents.study.cases.generator_table import read_generator_table
from ccopf_agents.study.cases.m_file import read_m
from ccopf_agents.study.cases.mat_file import read_mat
from ccopf_agents.study.cases.named import (
    LIBRARIES,
    PYPOWER_CASES,
    did_you_mean,
    library_file,
    nearest,
    read_pypower,
)
from ccopf_agents.study.cases.pandapower_file import read_pandapower
from ccopf_agents.study.cases.raw_file import read_raw
from ccopf_agents.study.cases.tables import Tables
from ccopf_agents.study.cases.units import refuse_missing_costs

_TEXT_READERS = {".m": read_m, ".raw": read_raw, ".json": read_pandapower}


def read_case(
    spec: object,
    folder: Path,
    generator_table: Path | Frame | None = None,
    *,
    require_costs: bool = True,
    partial: bool = False,
) -> Case:
    """Read a case by its name, by its path from `folder`, or from a pandapower network object.

    Without `require_costs`, a unit that has no cost gets None. A `partial` case holds one
    region and its tie lines: it may be in pieces, and may have no reference bus.
    """
    tables = read_tables(spec, folder) if isinstance(spec, str) else _object_tables(spec)
    changes, notes = (
        read_generator_table(generator_table, tables.gen) if generator_table else ({}, [])
    )
    case = build_case(tables, changes, partial=partial)
    if require_costs:
        refuse_missing_costs(tables, case.generators, generator_table)
    return replace(case, notes=(*case.notes, *notes))


def is_pandapower_net(value: object) -> bool:
    """Such a network is also a dict, so ask this first."""
    return any(kind.__name__ == "pandapowerNet" for kind in type(value).__mro__)


def _object_tables(network: object) -> Tables:
    if not is_pandapower_net(network):
        kind = type(network)
        raise InputError(
            f"A case cannot be an object of the type {kind.__module__.partition('.')[0]}."
            f"{kind.__name__}. Give a name such as case118, the path of a MATPOWER, PSS/E or "
            "pandapower file, or a pandapower network."
        )
    return read_pandapower("the pandapower network", import_module("pandapower").to_json(network))


def is_named(spec: str) -> bool:
    """Whether `spec` names a case of a package, as opposed to a file."""
    library, colon, _ = spec.partition(":")
    return spec in PYPOWER_CASES or (bool(colon) and library.lower() in LIBRARIES)


def read_tables(spec: str, folder: Path) -> Tables:
    if spec in PYPOWER_CASES:
        return read_pypower(spec)
    if is_named(spec):
        library, _, name = spec.partition(":")
        return read_m(spec, read_text(library_file(library.lower(), name)))
    path = folder / spec
    if not path.suffix:
        raise InputError(
            f"There is no case {spec!r}.{did_you_mean(nearest(spec, PYPOWER_CASES))} Give a "
            "PYPOWER name such as case118, matpower:NAME, pglib:NAME, or the path of a file."
        )
    suffix = path.suffix.lower()
    if suffix == ".mat":
        return read_mat(str(path), read_bytes(path))
    if suffix in _TEXT_READERS:
        return _TEXT_READERS[suffix](str(path), read_text(path))
    raise InputError(
        f"{path} is not a kind of case that can be read. Give a MATPOWER .m or .mat file, a "
        "PSS/E .raw file, or a pandapower .json file."
    )
