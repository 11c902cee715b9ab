"""The little of MATLAB that case files use: statements, tables of numbers, and arithmetic."""

import ast
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ccopf_agents.model.arrays import Floats


class MatlabError(Exception):
    """Code that is not understood. `line` is set where it is not the statement's first."""

    def __init__(self, reason: str = "", line: int | None = None) -> None:
        super().__init__(reason)
        self.line = line


class Statement(NamedTuple):
    line: int
    code: str
    """Without comments, with every string emptied, and with CONTINUED for each `...`."""


CONTINUED = "\v"
"""Stands for a line break that does not end a row: it is white space, yet can be counted."""

_BLOCK_COMMENT = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
# A quote straight after a value transposes it; any other opens a string.
_NOT_CODE = re.compile(
    r"""%.*|\#.*|\.\.\..*\n?|"[^"\n]*"|'(?<![\w)\]}.']')(?:[^'\n]|'')*+'""", re.ASCII
)
_IN_CELLS = re.compile(
    r"""(?P<string>'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")|[%#].*|\.\.\..*\n?"""
    r"|(?P<row_end>[;\n])|(?P<other>[^\s,])"
)
_OUTSIDE_BRACKETS = re.compile(r"[][(){};,\n]")
_INSIDE_BRACKETS = re.compile(r"[][(){}]")
_EMPTY_CELL = re.compile(r",[ \t\v]*,")
_LONGEST_EXPRESSION = 500


def statements(text: str) -> Iterator[Statement]:
    text = text.replace(CONTINUED, " ")
    code = _NOT_CODE.sub(_stand_in, _without_block_comments(text)) + "\n"
    line, start, position, depth = 1, 0, 0, 0
    while mark := (_INSIDE_BRACKETS if depth else _OUTSIDE_BRACKETS).search(code, position):
        position = mark.end()
        if mark[0] in "[({":
            depth += 1
        elif depth:
            depth -= 1
        elif mark[0] in ";,\n":
            piece = code[start:position]
            if stripped := piece[:-1].strip():
                yield Statement(line, stripped)
            line += piece.count("\n") + piece.count(CONTINUED)
            start = position
    if depth:
        raise MatlabError("a bracket opens here and never closes. Is the file cut short?", line)


def cell_texts(text: str, line: int, member: str) -> list[list[str]]:
    """The rows of the cell array that `line` assigns to `member`, if it holds only strings."""
    rest = _without_block_comments(text).split("\n", line - 1)[-1]
    opening = re.match(rf"[ \t]*(?:\w+\.)?{member}[ \t]*=[ \t]*\{{", rest)
    rows: list[list[str]] = [[]]
    for token in _IN_CELLS.finditer(rest, opening.end()) if opening else ():
        if string := token["string"]:
            rows[-1].append(string[1:-1].replace(2 * string[0], string[0]))
        elif token["row_end"]:
            rows.append([])
        elif token["other"]:
            return [row for row in rows if row] if token["other"] == "}" else []
    return []


def _without_block_comments(text: str) -> str:
    if "%{" not in text and "#{" not in text:
        return text
    lines, depth = text.split("\n"), 0
    for index, line in enumerate(lines):
        mark = _BLOCK_COMMENT.match(line)
        if depth:
            lines[index] = ""
        if mark:
            depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
    return "\n".join(lines)


def _stand_in(match: re.Match[str]) -> str:
    return {"%": "", "#": "", ".": CONTINUED}.get(match[0][0], "''")


def parse_table(
    body: str, line: int, names: Mapping[str, Floats], *, pad: bool
) -> tuple[Floats, list[int]]:
    """The matrix between two square brackets, which opens on `line`, and the line of each row.

    With `pad`, short rows are filled up with NaN.
    """
    if gap := _EMPTY_CELL.search(body):
        before = body[: gap.start()]
        line += before.count("\n") + before.count(CONTINUED)
        raise MatlabError("two commas have no number between them.", line)
    rows, lines = [], []
    for text in body.replace(",", " ").split("\n"):
        for row in text.split(";"):
            if row and not row.isspace():
                rows.append(row)
                lines.append(line)
            line += row.count(CONTINUED)
        line += 1
    if not rows:
        return np.empty((0, 0)), []
    try:
        return np.loadtxt(rows, ndmin=2, comments=None), lines
    except ValueError:
        cells = [_cells(row, line, names) for row, line in zip(rows, lines, strict=True)]
        return _rectangle(cells, lines, pad=pad), lines


def _cells(row: str, line: int, names: Mapping[str, Floats]) -> list[float]:
    cells = []
    for cell in row.split():
        try:
            cells.append(float(cell))
        except ValueError:
            try:
                cells.append(scalar(evaluate(cell, names)))
            except MatlabError:
                raise MatlabError(
                    f"{cell[:40]!r} is not a number. Write the table out in numbers.", line
                ) from None
    return cells


def _rectangle(rows: list[list[float]], lines: list[int], *, pad: bool) -> Floats:
    widths = np.array([len(row) for row in rows])
    usual = np.bincount(widths).argmax()
    odd = int(np.argmax(widths != usual))
    if widths[odd] != usual and not (pad and widths.max() * len(rows) < 1e7):
        raise MatlabError(
            f"this row has {widths[odd]} numbers where others have {usual}. Give every row the "
            "same number, with a point as the decimal mark.",
            lines[odd],
        )
    table = np.full((len(rows), widths.max()), np.nan)
    for index, row in enumerate(rows):
        table[index, : len(row)] = row
    return table


_OPERATORS: dict[type[ast.AST], Callable[..., Floats]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}


def evaluate(code: str, names: Mapping[str, Floats]) -> Floats:
    """The matrix that `code` stands for. It is only parsed as Python, never run."""
    if len(code) > _LONGEST_EXPRESSION or not code.isascii():
        raise MatlabError
    code = re.sub(r"\.([*/^])", r"\1", " ".join(code.split())).replace("^", "**")
    code = re.sub(r"(?<=\d)[dD](?=[-+]?\d)", "e", code)
    code = re.sub(r"\[([\w ,]*)\]", lambda m: f"[{','.join(m[1].replace(',', ' ').split())}]", code)
    code = re.sub(r"\( ?: ?,", "(..., ", f"({code})")
    # A colon binds loosest: 3:3+1 is 3:4. One that is left over is a syntax error.
    code = re.sub(r"(?<=[(,])([\w+* -]+):([\w+* -]+)(?=[),])", r"colon(\1, \2)", code)
    try:
        with np.errstate(all="ignore"):
            return _value(ast.parse(code, mode="eval").body, names)
    except SyntaxError, ValueError, OverflowError, RecursionError, MemoryError:
        raise MatlabError from None


def scalar(value: Floats) -> float:
    if value.size != 1:
        raise MatlabError
    return float(value.item())


def indices(value: Floats, count: int) -> list[int]:
    """MATLAB's indices into `count` things, counted from 0."""
    if not np.isin(value, np.arange(1, count + 1)).all():
        raise MatlabError
    return [int(index) - 1 for index in value.flat]


def _value(node: ast.expr, names: Mapping[str, Floats]) -> Floats:
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.full((1, 1), float(number))
        case ast.Name() | ast.Attribute() if ast.unparse(node) in names:
            return names[ast.unparse(node)]
        case ast.List(elts=items):
            return np.array([[scalar(_value(item, names)) for item in items]])
        case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(node.operand, names))
        case ast.BinOp(op=op) if type(op) in _OPERATORS:
            left, right = _value(node.left, names), _value(node.right, names)
            # MATLAB reads a^b^c from the left, and its * and / on matrices are not by element.
            tower = isinstance(op, ast.Pow) and "**" in ast.unparse(node.right)
            scaling = (isinstance(op, ast.Mult) and 1 in (left.size, right.size)) or (
                isinstance(op, ast.Div) and right.size == 1
            )
            if not tower and (scaling or left.size == right.size == 1):
                return _OPERATORS[type(op)](left, right)
        case ast.Call(func=ast.Name(id="colon"), args=[first, last]):
            start, stop = scalar(_value(first, names)), scalar(_value(last, names))
            if stop - start < _LONGEST_EXPRESSION:
                return np.arange(start, stop + 1)[None, :]
        case ast.Call(func=ast.Name(id=name), args=[item]) if name in _FUNCTIONS.keys() - names:
            return _FUNCTIONS[name](_value(item, names))
        case ast.Call(args=[rows, columns]):
            table = _value(node.func, names)
            if not (isinstance(rows, ast.Constant) and rows.value is Ellipsis):
                table = table[indices(_value(rows, names), len(table))]
            return table[:, indices(_value(columns, names), table.shape[1])]
    raise MatlabError
