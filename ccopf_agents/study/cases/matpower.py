"""MATPOWER's case struct, wherever it came from: a .m file, a .mat file or PYPOWER."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.model.arrays import Floats
from ccopf_agents.study.cases.matpower_omissions import OMISSIONS, Struct
from ccopf_agents.study.cases.omissions import notes_on
from ccopf_agents.study.cases.tables import COLUMNS, Rows, Tables

DATA_FIELDS = ("baseMVA", *COLUMNS)
NAME_FIELDS = {"bus": "bus_name", "gen": "gen_name"}

_REFUSED_FIELDS = {
    "A": "extra constraints",
    "user_constraints": "extra constraints",
    "N": "extra costs",
    "userfcn": "callbacks that change the problem",
    "bus3p": "a three-phase grid",
    "busdc": "a DC grid",
    "dcbus": "a DC grid",
    "bus_dc": "a DC grid",
    "tcsc": "controlled series capacitors",
    "storage": "storage units",
    "switch": "switches",
}
_DC_LINE_ESSENTIALS = 5


@dataclass(frozen=True, eq=False)
class Field:
    """A member of the struct. `values` is a matrix, or None for anything else."""

    values: Floats | None
    place: str = ""
    row_places: Sequence[str] = ()
    texts: Sequence[Sequence[str]] = ()
    """The rows of a cell array of text."""


def struct_tables(source: str, fields: Mapping[str, Field]) -> Tables:
    """The tables of a case struct, refusing the members that would change the problem."""
    for name in ("bus", "gen", "branch", "baseMVA"):
        if name not in fields:
            raise InputError(f"{source} is not a MATPOWER case: it does not set mpc.{name}.")
    filled = [name for name, field in fields.items() if field.values is None or field.values.size]
    for name in filled:
        if name in _REFUSED_FIELDS:
            problem = f"holds {_REFUSED_FIELDS[name]}, which the model does not have. Remove it."
            raise _error(source, name, fields[name], problem)
    base_mva = fields["baseMVA"].values
    if base_mva is None or base_mva.size != 1:
        raise _error(source, "baseMVA", fields["baseMVA"], "must be one number.")

    rows = {name: _rows(source, name, fields.get(name, Field(np.empty(0)))) for name in COLUMNS}
    units = len(rows["gen"])
    # A second block of rows holds the costs of reactive power.
    if len(rows["gencost"]) not in (0, units, 2 * units):
        problem = f"has {len(rows['gencost'])} rows for {units} generators. Give one for each."
        raise _error(source, "gencost", fields["gencost"], problem)
    for table, name in NAME_FIELDS.items():
        if name in fields:
            rows[table] = _named(rows[table], fields[name].texts)
    bus, gen, gencost = rows["bus"], rows["gen"], rows["gencost"]
    dcline = _with_losses(rows["dcline"])
    notes = notes_on(Struct(filled, bus, gen, dcline, gencost), OMISSIONS)
    return Tables(source, base_mva.item(), bus, gen, rows["branch"], dcline, gencost, notes=notes)


def _rows(source: str, name: str, field: Field) -> Rows:
    needed = COLUMNS[name][: _DC_LINE_ESSENTIALS if name == "dcline" else None]
    if field.values is None:
        raise _error(source, name, field, "must be a table of numbers.")
    if not field.values.size:
        return Rows(source, name, np.empty((0, len(COLUMNS[name]))))
    if field.values.shape[1] < len(needed):
        problem = f"has {field.values.shape[1]} columns. It needs {', '.join(needed)}."
        raise _error(source, name, field, problem)
    return Rows(source, name, field.values, field.row_places)


def _named(rows: Rows, texts: Sequence[Sequence[str]]) -> Rows:
    """The names are the first column, or the only row. Of another count, none can be placed."""
    for names in ([row[0] for row in texts], *texts[: len(texts) == 1]):
        if len(names) == len(rows):
            return replace(rows, names=names)
    return rows


def _with_losses(dcline: Rows) -> Rows:
    """As in MATPOWER, the power at the to-bus follows from PF and from the loss terms."""
    missing = max(len(COLUMNS["dcline"]) - dcline.values.shape[1], 0)
    padded = np.pad(dcline.values, ((0, 0), (0, missing)), constant_values=np.nan)
    dcline = replace(dcline, values=padded)
    with np.errstate(all="ignore"):
        if missing:
            dcline["loss0"][:], dcline["loss1"][:] = dcline["Pf"] - dcline["Pt"], 0
        else:
            # Backwards, PF is what arrives. MATPOWER's own formula would gain power there.
            at_from_mw, arrives = dcline["Pf"], 1 - dcline["loss1"]
            at_to_mw = np.where(at_from_mw < 0, at_from_mw / arrives, at_from_mw * arrives)
            dcline["Pt"][:] = at_to_mw - dcline["loss0"]
    return dcline


def _error(source: str, name: str, field: Field, problem: str) -> InputError:
    return InputError(f"{source}{', ' if field.place else ''}{field.place}: mpc.{name} {problem}")
