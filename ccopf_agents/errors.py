"""Expected failures. Each kind has its own exit code and is shown without a traceback."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

_CONTROL_CHARACTER = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


class CcopfError(Exception):
    """Base of every failure that a user can expect and act on."""

    exit_code = 4

    def __str__(self) -> str:
        """A message may quote a path or a cell, which must not steer the terminal."""
        return _CONTROL_CHARACTER.sub(lambda found: repr(found[0])[1:-1], super().__str__())


class InputError(CcopfError):
    """A file or argument is wrong. The message names the file, the place and the fix."""

    exit_code = 2


SUPPLY = "supply"
SURPLUS = "demand for the units' least output"
RESERVE = "the units' reserve for the wind error"
"""The names of the constraints that belong to the whole federation."""

_PLAIN_WORDS = {
    SUPPLY: "units cannot supply the load: {} too little",
    SURPLUS: "units cannot turn down far enough: {} too much",
    RESERVE: "units cannot hold the reserve for the wind error: {} too little",
}


def period_words(period: int, time: str) -> str:
    """How every message names a period. `time` is when it begins, or is empty."""
    return f"period {period} ({time})" if time else f"period {period}"


@dataclass(frozen=True)
class Shortfall:
    """One constraint that the least infeasible dispatch still breaks."""

    constraint: str
    """Its name for its owner; for anyone else only whose it is."""
    period: int
    """Counted from 1."""
    amount: float | None
    """None where the limit is another ISO's, whose scale is not known here."""
    unit: str = "MW"
    owner: str | None = None
    """None for a constraint of the whole federation, such as supply."""
    remedy: str = field(default="", repr=False, compare=False)
    """What to try, in whole sentences."""
    time: str = field(default="", repr=False, compare=False)
    """When the period begins, such as "2020-01-08 06:00". Empty if the study has no dates."""

    def __str__(self) -> str:
        period = period_words(self.period, self.time)
        if self.amount is None:
            return f"{self.constraint} cannot be met in {period}"
        size = f"{float(f'{self.amount:.3g}'):,g} {self.unit}"
        if self.constraint in _PLAIN_WORDS:
            whose = f"{self.owner}'s own " if self.owner else ""
            finding = _PLAIN_WORDS[self.constraint].format(size)
            return f"{whose}{finding} in {period}"
        return f"{self.constraint} is short by about {size} in {period}"


class InfeasibleError(CcopfError):
    """No dispatch meets every constraint. `shortfalls` lists the worst first."""

    exit_code = 3

    def __init__(self, shortfalls: Sequence[Shortfall]) -> None:
        self.shortfalls = tuple(shortfalls)
        super().__init__("\n".join(["The study is infeasible:", *_explained(shortfalls)]).strip())

    def dated(self, time_of: Callable[[int], str]) -> InfeasibleError:
        return InfeasibleError(_dated(self.shortfalls, time_of))


def _dated(shortfalls: Sequence[Shortfall], time_of: Callable[[int], str]) -> list[Shortfall]:
    return [replace(shortfall, time=time_of(shortfall.period)) for shortfall in shortfalls]


def _explained(shortfalls: Sequence[Shortfall]) -> tuple[str, str]:
    """A list of the first few, and what to try."""
    lines = [f"  {shortfall}" for shortfall in shortfalls[:5]]
    if len(shortfalls) > len(lines):
        lines.append(f"  and {len(shortfalls) - len(lines)} more")
    return "\n".join(lines), "\n".join(dict.fromkeys(s.remedy for s in shortfalls if s.remedy))


class NoAcSolutionError(CcopfError):
    """The rounds of `power_flow: ac` found no schedule. That does not prove that there is none.

    All ISOs reach it together, from sums. `periods` count from 1, the worst first.
    """

    def __init__(
        self,
        periods: Sequence[int],
        finding: str,
        remedy: str = "",
        shortfalls: Sequence[Shortfall] = (),
    ) -> None:
        self.periods = tuple(dict.fromkeys(periods))
        self._finding, self._remedy, self._shortfalls = finding, remedy, shortfalls
        super().__init__(self.message(lambda _: ""))

    def message(self, time_of: Callable[[int], str]) -> str:
        """With the time at which each period begins."""
        shown = (period_words(t, time_of(t)) for t in sorted(self.periods[:8]))
        listed = ", ".join(words.removeprefix("period ") for words in shown)
        more = f" and {len(self.periods) - 8} more" * (len(self.periods) > 8)
        where = f"period{'s' * (len(self.periods) > 1)} {listed}{more}"
        broken, remedies = _explained(_dated(self._shortfalls, time_of))
        lines = [
            f"No AC solution was found for {where}: {self._finding}",
            broken,
            "The search is a local one, so a solution may still exist.",
            self._remedy or remedies,
        ]
        return "\n".join(filter(None, lines))


class FederationError(CcopfError):
    """The run failed for a reason other than its input or its feasibility.

    `public_reason` is all that other ISOs may be told. It must hold no private value.
    """

    def __init__(self, message: str, *, public_reason: str | None = None) -> None:
        super().__init__(message)
        self.public_reason = public_reason


class PeerError(FederationError):
    """Another ISO is at fault: it was lost, it failed, or it sent something malformed."""

    def __init__(self, peer: str, message: str, *, public_reason: str | None = None) -> None:
        super().__init__(message, public_reason=public_reason)
        self.peer = peer


class SolverError(FederationError):
    """A solver found neither an optimum nor a proof that there is none."""

    def __init__(self, message: str) -> None:
        super().__init__(message, public_reason="its solver failed")


class InaccurateSumsError(FederationError):
    """The noise of `te` has spoiled a sum. All ISOs find that together, and none is at fault."""


class NoCommitmentError(SolverError):
    """The search found no commitment, which does not prove that there is none. All ISOs agree."""

    def __init__(self, finding: str, shortfalls: Sequence[Shortfall] = ()) -> None:
        broken, remedies = _explained(shortfalls)
        lines = [f"No commitment was found that keeps every constraint: {finding}", broken]
        lines += ["The search does not try every commitment, so one may still exist.", remedies]
        super().__init__("\n".join(filter(None, lines)))
