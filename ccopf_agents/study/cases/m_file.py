"""MATPOWER .m files. Each statement is honoured, or cannot touch the data, or is refused."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.bounds import check_bus_count
from ccopf_agents.model.arrays import Floats
from ccopf_agents.study.cases.m_syntax import (
    CONTINUED,
    MatlabError,
    Statement,
    cell_texts,
    evaluate,
    indices,
    parse_table,
    scalar,
    statements,
)
from ccopf_agents.study.cases.matpower import DATA_FIELDS, NAME_FIELDS, Field, struct_tables
from ccopf_agents.study.cases.tables import Tables

# What MATPOWER's index functions return: the usual names, and their values.
_INDEX_FUNCTIONS = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
        [1, 2, 3, 4, *range(1, 18)],
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_cost": ("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", [1, 2, *range(1, 6)]),
}
_BUS_TABLE = re.compile(r"^[ \t]*+(?:\w++\.)?bus[ \t]*=[ \t]*\[", re.MULTILINE)
_ROW_END = re.compile(r"^[ \t]*+\d(?!.*\.\.\.)", re.MULTILINE)
_HEADER = re.compile(r"function\b\s*+\[?\s*+(\w[\w\s,]*+)\]?\s*+=.*")
_SEVERAL_RESULTS = re.compile(r"\[([\w\s,~]*+)\]\s*+=(?!=)\s*+(\w*+).*", re.DOTALL)
_CLEAR = re.compile(r"clear(?:vars)?((?:\s+\w++)*+)")
_ASSIGNMENT = re.compile(r"([A-Za-z]\w*+)(?:\.(\w++))?+([^=]*+)=(?!=)\s*(.*)", re.DOTALL)
_ALL_ROWS = re.compile(r"\(\s*:\s*,(.*)\)", re.DOTALL)
_KEYWORD = re.compile(r"\w*")
_BLOCKS = {"if", "for", "parfor", "while", "switch", "try"}
_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction"}
_BRANCHES = {"else", "elseif", "case", "otherwise", "catch", "break", "continue"}
# A block's first line with a statement straight after it, as in `if a b = 1`.
_RUN_ON = re.compile(r"\w\s+[\w\[]|[)\]}']\s*[\w\[]")
_HARMLESS = {
    *("disp", "display", "fprintf", "warning", "assert", "clc", "close", "format", "tic", "toc"),
    *("addpath", "save", "savecase", "printpf", "runpf", "runopf", "rundcpf", "rundcopf"),
}
_SIDE_EFFECTS = re.compile(r"\b(eval|evalc|evalin|assignin)\b")


def read_m(source: str, text: str) -> Tables:
    if table := _BUS_TABLE.search(text):
        check_bus_count(source, _ROW_END.finditer(text, table.end(), text.find("]", table.end())))
    script = _Script()
    try:
        script.run(statements(text))
    except MatlabError as error:
        line = error.line or script.line
        if not (script.fields or re.search(r"\bbus\s*=", text)):
            raise InputError(
                f"{source}, line {line}: this is not a MATPOWER case. It does not set mpc.bus."
            ) from None
        quoted = " ".join(text.split("\n", line)[line - 1].split())[:100]
        reason = str(error) or (
            f"the statement {quoted!r} may change the case, and cannot be honoured: only tables, "
            "and the scaling of whole columns, are read. Put its result into the tables, for "
            "instance with MATPOWER's savecase."
        )
        raise InputError(f"{source}, line {line}: {reason}") from None
    for name, line in script.name_lines.items():
        script.fields[name] = replace(script.fields[name], texts=cell_texts(text, line, name))
    return struct_tables(source, script.fields)


class _Script:
    """The state of MATLAB's workspace, as far as it bears on the case."""

    def __init__(self) -> None:
        self.line = 1
        self.fields: dict[str, Field] = {}
        self.name_lines: dict[str, int] = {}
        """Where each list of names was last set. Statements come without their strings."""
        self._struct: str | None = "mpc"
        """None in MATPOWER's first format, where each table is a variable."""
        self._names: dict[str, Floats] = {}
        self._define("pi Inf inf true false", [np.pi, np.inf, np.inf, 1, 0])

    def run(self, code: Iterator[Statement]) -> None:
        open_ifs = 0
        for index, (self.line, text) in enumerate(code):
            keyword = _keyword(text)
            if index == 0 and (header := _HEADER.fullmatch(text)):
                results = _words(header[1])
                self._struct = None if "bus" in results else results[0]
            elif keyword == "return" or (keyword == "function" and self.fields):
                return
            elif keyword == "if" and (holds := self._condition(text[2:])) is not None:
                open_ifs += holds or _skip_block(code, until_else=True)
            elif text == "else" and open_ifs:
                open_ifs -= 1
                _skip_block(code, until_else=False)
            elif text in _ENDS:
                open_ifs = max(open_ifs - 1, 0)
            elif keyword in _BLOCKS:
                self._pass_block(chain([Statement(self.line, text)], code))
            else:
                self._execute(text, certain=True)

    def _condition(self, code: str) -> bool | None:
        try:
            return scalar(evaluate(code, self._names)) != 0
        except MatlabError:
            return None

    def _pass_block(self, code: Iterable[Statement]) -> None:
        """A block that may run any number of times must leave the case alone."""
        first_line, depth = self.line, 0
        for self.line, text in code:
            keyword = _keyword(text)
            if text in _ENDS:
                depth -= 1
            elif keyword in _BLOCKS | _BRANCHES:
                depth += keyword in _BLOCKS
                rest = text.removeprefix(keyword).strip()
                bare = keyword not in ("if", "elseif", "for", "parfor", "while", "switch", "case")
                if (bare and rest) or _RUN_ON.search(rest) or _SIDE_EFFECTS.search(rest):
                    raise MatlabError
                if keyword.endswith("for"):
                    self._forget(_words(rest.partition("=")[0]))
            else:
                self._execute(text, certain=False)
            if not depth:
                return
        raise MatlabError("this block has no `end`. Is the file cut short?", first_line)

    def _execute(self, text: str, *, certain: bool) -> None:
        """Of a statement that is not `certain` to run once, no result is known."""
        if _SIDE_EFFECTS.search(text[:1000]):
            raise MatlabError
        if text == "define_constants" and certain:
            for names, values in _INDEX_FUNCTIONS.values():
                self._define(names, values)
        elif call := _SEVERAL_RESULTS.fullmatch(text):
            self._forget(_words(call[1]))
            if call[2] in _INDEX_FUNCTIONS and certain:
                self._define(call[1].replace(",", " "), _INDEX_FUNCTIONS[call[2]][1])
        elif cleared := _CLEAR.fullmatch(text):
            variables = _words(cleared[1])
            if self.fields and variables in ([], ["all"], ["variables"]):
                raise MatlabError
            self._forget(variables if self.fields else self._names.keys() & variables)
        elif _keyword(text) in _HARMLESS:
            self._forget([_keyword(text)])  # It may be a variable's name here.
        elif assignment := _ASSIGNMENT.fullmatch(text):
            self._assign(assignment, certain=certain)
        else:
            raise MatlabError

    def _forget(self, variables: Iterable[str]) -> None:
        for variable in variables:
            if variable in ((self._struct,) if self._struct else DATA_FIELDS):
                raise MatlabError
            self._names.pop(variable, None)

    def _define(self, names: str, values: Sequence[float]) -> None:
        for name, value in zip(names.split(), values, strict=False):
            self._names[name] = np.full((1, 1), float(value))

    def _assign(self, assignment: re.Match[str], *, certain: bool) -> None:
        variable, member, subscript, code = assignment.groups()
        subscript = subscript.strip()
        if subscript[:1] not in ("", "(", "{", "."):
            raise MatlabError
        name = f"{variable}.{member}" if member else variable
        field = variable if self._struct is None else member if variable == self._struct else None
        if name == self._struct:
            if self.fields or not re.fullmatch(r"struct\s*(\(\s*\))?|\[\s*\]", code):
                raise MatlabError
        elif not certain:
            if field in DATA_FIELDS:
                raise MatlabError
            self._store(name, field, Field(None, f"line {self.line}"))
        elif field in DATA_FIELDS and subscript:
            self._scale(name, field, subscript, code)
        elif field in DATA_FIELDS and field in self.fields and not code.startswith("["):
            raise MatlabError
        else:
            line = self.line + assignment.string.count(CONTINUED, 0, assignment.start(4))
            try:
                value = Field(None) if subscript else self._value(code, line, field == "gencost")
            except MatlabError:
                if field in DATA_FIELDS:
                    raise
                value = Field(None)
            self._store(name, field, replace(value, place=f"line {self.line}"))

    def _value(self, code: str, line: int, pad: bool) -> Field:
        if code.startswith("[") and code.find("]") == len(code) - 1:
            values, lines = parse_table(code[1:-1], line, self._names, pad=pad)
            return Field(values, row_places=[f"line {line}" for line in lines])
        return Field(evaluate(code, self._names))

    def _scale(self, name: str, field: str, subscript: str, code: str) -> None:
        """Unit conversion: whole columns become a multiple of columns of the same table."""
        target = _ALL_ROWS.fullmatch(subscript)
        if not (target and name in self._names and re.search(rf"\b{name}\s*\(\s*:", code)):
            raise MatlabError
        table = self._names[name].copy()
        columns = indices(evaluate(target[1], self._names), table.shape[1])
        scaled = evaluate(code, self._names)
        if scaled.shape != (len(table), len(columns)):
            raise MatlabError
        table[:, columns] = scaled
        self._store(name, field, replace(self.fields[field], values=table))

    def _store(self, name: str, field: str | None, value: Field) -> None:
        """A value that is not known is forgotten, so that any use of it is refused."""
        self._names.pop(name, None)
        if value.values is not None and (field or "." not in name):
            self._names[name] = value.values
        if field:
            self.fields[field] = value
            if field in NAME_FIELDS.values():
                self.name_lines[field] = self.line


def _words(text: str) -> list[str]:
    return re.findall(r"\w+", text)


def _keyword(text: str) -> str:
    word = _KEYWORD.match(text)
    return word[0] if word else ""


def _skip_block(code: Iterator[Statement], *, until_else: bool) -> bool:
    """Pass over a branch that is not taken. True if its `else` is to be run."""
    depth = 0
    for line, text in code:
        keyword = _keyword(text)
        if depth == 0 and keyword in ("else", "elseif") and until_else:
            if text != "else":
                raise MatlabError(line=line)
            return True
        depth += (keyword in _BLOCKS) - (text in _ENDS)
        if depth < 0:
            return False
    raise MatlabError("this `if` has no `end`. Is the file cut short?")
