"""The sections, records and fields of a PSS/E RAW file."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice, takewhile
from math import isfinite

from ccopf_agents.errors import InputError
from ccopf_agents.files.bounds import check_bus_count

REVISIONS = range(30, 36)
PHASE_CONTROL = (3, 5)
"""The values of a winding's COD under which its angle moves."""

# Each kind of line up to the last field that is read, with the defaults. `-` is a field that is
# not read, `-*N` is N of them, `34:` marks a field that came with that revision, and `<31:` one
# that went with it.
_LAYOUTS = {
    "case": "IC=0 SBASE=100 REV=0",
    "bus": "I NAME BASKV=0 IDE=1 <31:GL=0 <31:BL=0 AREA=1 ZONE=1 -*3 33:NVHI=1.1 33:NVLO=0.9",
    "load": "I - STATUS=1 -*2 PL=0 QL=0 IP=0 IQ=0 YP=0 YQ=0 - 32:SCALE=1 - "
    "34:DGENP=0 34:DGENQ=0 34:DGENF=0",
    "fixed shunt": "I - STATUS=1 GL=0 BL=0",
    "generator": "I -*3 QT=9999 QB=-9999 VS=1 IREG=0 35:- -*6 STAT=1 - PT=9999 PB=-9999",
    "branch": "I J - R=0 X B=0 34:NAME RATE=0 -*2 34:-*9 GI=0 BI=0 GJ=0 BJ=0 STAT=1",
    "switching device": "I J - X=0.0001 RATE=0 -*11 STAT=1",
    "transformer": "I J K=0 - CW=1 CZ=1 CM=1 MAG1=0 MAG2=0 -*2 STAT=1 -*9 34:ZCOD=0",
    "impedances": "R1-2=0 X1-2 SBASE1-2 R2-3=0 X2-3 SBASE2-3 R3-1=0 X3-1 SBASE3-1",
    "winding": "WINDV NOMV=0 ANG=0 RATE=0 -*2 34:-*9 COD=0 - 35:- -*5 TAB=0",
    "area": "- ISW=0 PDES=0",
    "two-terminal DC": "- MDC=0 RDC=0 SETVL VSCHD",
    "VSC DC": "- MDC=1 RDC=0",
    "converter": "IBUS TYPE - DCSET - ALOSS=0 BLOSS=0 MINLOSS=0 SMAX=0",
    "multi-terminal DC": "- NCONV NDCBS NDCLN MDC=0",
    "FACTS": "- I J=0 MODE=1",
    "switched shunt": "I 35:- MODSW=1 32:- 32:STAT=1 -*3 35:- -*2 BINIT=0",
    "induction machine": "I - STAT=1",
    "substation switch": "-*5 STATUS=1",
}
# The sections in order, each with what the comment before it may call it.
_SECTIONS = {
    "bus": "BUS",
    "load": "LOAD",
    "fixed shunt": "FIXED",
    "generator": "GENERATOR",
    "branch": "BRANCH|NON-?TRANSFORMER",
    "switching device": "(SYSTEM )?SWITCHING DEVICE",
    "transformer": "TRANSFORMER DATA",
    "area": "AREA",
    "two-terminal DC": "TWO.TERM",
    "VSC DC": "VSC|VOLTAGE SOURCE",
    "impedance correction": "(TRANSFORMER )?IMPEDANCE",
    "multi-terminal DC": "MULTI.TERM",
    "multi-section line": "MULTI.SECTION",
    "zone": "ZONE",
    "inter-area transfer": "INTER.AREA",
    "owner": "OWNER",
    "FACTS": "FACTS",
    "switched shunt": "SWITCHED SHUNT",
    "GNE": "GNE",
    "induction machine": "INDUCTION",
    "substation": "SUBSTATION",
}
# An apostrophe is part of a name if a letter follows it, or if the next one ends the field.
_QUOTED = r""""[^"]*"|'[^']*'(?:'?[^\W\d][^']*'|[^',/]*'(?=\s*(?:,|$)))*+"""
_DATA = re.compile(rf"""(?:[^/'"]+|{_QUOTED})*+""")
_FIELD = re.compile(rf"\s*({_QUOTED}|[^\s,]*)\s*,?")
_REVISION_IN_COMMENT = re.compile(r"PSS\S{0,5}E[- ](\d\d)\b")


def _section_order(revision: int) -> list[str]:
    names = list(_SECTIONS)
    if revision < 34:
        names.remove("switching device")
    if revision < 31:
        names.remove("fixed shunt")
        names.remove("switched shunt")
        names.insert(names.index("VSC DC") + 1, "switched shunt")
    return names


@cache
def _layout(kind: str, revision: int) -> dict[str, tuple[int, float | None]]:
    """Field name → its position and default. A field of another revision is always absent."""
    layout: dict[str, tuple[int, float | None]] = {}
    position = 0
    for word in _LAYOUTS[kind].split():
        mark, _, word = word.rpartition(":")
        word, _, count = word.partition("*")
        name, _, default = word.partition("=")
        exists = revision < int(mark[1:]) if mark.startswith("<") else revision >= int(mark or 0)
        layout[name] = (position if exists else -1, float(default) if default else None)
        position += exists * int(count or 1)
    return layout


@dataclass(frozen=True)
class Line:
    """`line["PT"]` is a field's number."""

    source: str
    revision: int
    kind: str
    number: int
    """In the file, from 1."""
    fields: Sequence[str]

    @property
    def place(self) -> str:
        return f"line {self.number}"

    def __getitem__(self, name: str) -> float:
        return self.get(name, _layout(self.kind, self.revision)[name][1])

    def get(self, name: str, default: float | None) -> float:
        if text := self.text(name):
            return self._number(text, name)
        if default is None:
            raise self.error(f"this {self.kind} line has no {name}. Give it.")
        return default

    def text(self, name: str) -> str:
        position = _layout(self.kind, self.revision)[name][0]
        return self.fields[position] if 0 <= position < len(self.fields) else ""

    def numbers(self) -> list[float]:
        return [self._number(text or "0", "a field") for text in self.fields]

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.source}, {self.place}: {problem}")

    def _number(self, text: str, name: str) -> float:
        try:
            if isfinite(number := float(text.lower().replace("d", "e"))):
                return number
        except ValueError:
            pass
        raise self.error(f"{name} of this {self.kind} line is {text[:40]!r}. Give a number.")


Record = list[Line]


class RawFile:
    """`sections` has the records of every section, each of one or more lines."""

    def __init__(self, source: str, text: str) -> None:
        self._source, self._revision = source, 0
        self._lines = text.split("\n")
        self._next = 0
        self._last_place = self._last_comment = ""
        self.header = self._read_header()
        self.sections: dict[str, list[Record]] = {name: [] for name in _SECTIONS}
        if self._revision > 33 and not re.match("[1-9]", self._peek()):
            self._lines_until_zero("system-wide")
        check_bus_count(source, self._coming_buses())
        for name in _section_order(self._revision):
            if self._at_quit() or (not self._peek() and self._follows(name, "transformer")):
                break
            if self._is_present(name):
                self.sections[name] = list(self._records(name))

    def _read_header(self) -> Line:
        if not re.match(r"[01]?[,\s]\s*[\d.,]", self._peek()):
            raise InputError(
                f"{self._source}, line {self._next + 1}: this is not a PSS/E RAW file, which "
                "starts with a line such as: 0, 100.0, 33"
            )
        header = self._take("case")
        # Up to revision 30, PSS/E gives it only in the comment.
        comment = _REVISION_IN_COMMENT.search(self._last_comment)
        revision = header["REV"] or (int(comment[1]) if comment else 0)
        if not revision:
            raise header.error(
                "this RAW file names no revision. If it is one from 30 to 35, give it as the "
                "third number, as in: 0, 100.0, 30"
            )
        if revision not in REVISIONS:
            raise header.error(f"this RAW file is revision {revision:g}. Save it as 30 to 35.")
        self._revision = int(revision)
        self._next += 2  # Two lines of free text, which may be empty.
        return header

    def _coming_buses(self) -> Iterator[str]:
        """The lines of the bus section, which comes next, not yet parsed."""
        starts = (line.lstrip()[:1] for line in islice(self._lines, self._next, None))
        return filter(str.isdigit, takewhile(lambda start: start != "0", starts))

    @staticmethod
    def _follows(name: str, other: str) -> bool:
        return list(_SECTIONS).index(name) > list(_SECTIONS).index(other)

    def _is_present(self, name: str) -> bool:
        """Sections go by their order. Where a comment names them, it must agree."""
        if name == "bus" or not self._peek():
            return True
        begins = self._last_comment.upper().partition("BEGIN")[2].strip()
        named = [other for other, words in _SECTIONS.items() if re.match(words, begins)]
        if named in ([], [name]):
            return True
        optional = name in ("switching device", "GNE", "induction machine")
        if optional and self._follows(named[0], name):
            return False
        raise InputError(
            f"{self._source}, {self._last_place}: {named[0]} data begins here, where revision "
            f"{self._revision} has {name} data. Is the revision on the first line right?"
        )

    def _records(self, name: str) -> Iterator[Record]:
        while not self._at_quit() and (first := self._take(name)).fields[0] != "0":
            yield [first, *self._rest_of_record(first)]

    def _at_quit(self) -> bool:
        return self._peek()[:2].rstrip(" \t/") in ("Q", "q")

    def _rest_of_record(self, first: Line) -> list[Line]:
        match first.kind:
            case "transformer":
                kinds = ["impedances", *["winding"] * (3 if first["K"] else 2)]
                return [self._take(kind) for kind in kinds]
            case "two-terminal DC" | "VSC DC":
                return [self._take("converter"), self._take("converter")]
            case "multi-terminal DC":
                count = first["NCONV"] + first["NDCBS"] + first["NDCLN"]
                return [self._take(first.kind) for _ in range(int(count))]
            case "impedance correction" if self._revision > 33:
                lines = [first]
                while any(lines[-1].numbers()[-2:]) and not re.match(r"0\s*(/|$)", self._peek()):
                    lines.append(self._take(first.kind))
                return lines[1:]
            case "substation":
                self._lines_until_zero("substation node")
                switches = self._lines_until_zero("substation switch")
                self._lines_until_zero("substation terminal")
                return switches
            case "GNE":
                raise first.error("a GNE device is not part of the model. Remove it.")
        return []

    def _lines_until_zero(self, kind: str) -> list[Line]:
        lines = []
        while (line := self._take(kind)).fields[0] != "0":
            lines.append(line)
        return lines

    def _peek(self) -> str:
        """The next line that holds data, or nothing at the end of the file."""
        while self._next < len(self._lines):
            line = self._lines[self._next].strip()
            if line and not line.startswith(("@!", "/")):
                return line
            self._next += 1
        return ""

    def _take(self, kind: str) -> Line:
        if not (text := self._peek()):
            raise InputError(
                f"{self._source}, line {len(self._lines)}: the file ends within its {kind} "
                "data. Is it cut short?"
            )
        self._next += 1
        data = _DATA.match(text)
        end = data.end() if data else 0
        self._last_place, self._last_comment = f"line {self._next}", text[end:]
        fields = _FIELD.findall(text[:end].rstrip())[:-1] or [""]
        line = Line(self._source, self._revision, kind, self._next, fields)
        if self._last_comment[:1] not in ("", "/"):
            raise line.error("a quote opens here and never closes.")
        return line
