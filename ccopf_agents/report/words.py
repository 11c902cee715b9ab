"""Numbers and names as the page shows them."""

import math
import re
import time
from collections.abc import Callable, Iterable
from itertools import groupby

from markupsafe import Markup, escape

_MOST_RANGES = 4


def number(value: float | None, decimals: int = 0) -> str:
    if value is None or math.isnan(value):
        return "–"
    return f"{value:z,.{decimals}f}".replace("-", "−")


def brief(value: float | None) -> str:
    """Three digits, for a figure whose size is not known in advance."""
    if value is None or abs(value) >= 100 or math.isnan(value):
        return number(value)
    if 0 < abs(value) < 1e-3:
        mantissa, exponent = f"{value:.1e}".split("e")
        return f"{mantissa}e{int(exponent)}".replace("-", "−")
    return f"{value:z.3g}".replace("-", "−")


def up_to(floor: float, ceiling: float) -> str:
    """A range, one of whose bounds may be missing."""
    if floor == -ceiling:
        return f"±{brief(ceiling)}"
    if ceiling == math.inf:
        return f"at least {number(floor, 3)}"
    if floor == -math.inf:
        return f"at most {number(ceiling, 3)}"
    return f"{number(floor, 3)} to {number(ceiling, 3)}"


def percent(share: float) -> str:
    """Three digits of the distance from 0 or from 1, so that 99.99% is not shown as 100%."""
    distance = float(f"{100 * min(share, 1 - share):.3g}")
    shown = distance if share <= 0.5 else 100 - distance
    return f"{shown:z.7f}".rstrip("0").rstrip(".") + "%"


def size(size_bytes: float) -> str:
    scale = min(int(math.log10(max(size_bytes, 1))) // 3, 3)
    return f"{brief(size_bytes / 1000**scale)}\xa0{('B', 'kB', 'MB', 'GB')[scale]}"


def counted(count: int, noun: str) -> str:
    plural = noun + ("es" if noun.endswith(("s", "ch")) else "s")
    return f"{count:,}\xa0{noun if count == 1 else plural}"


def moment(epoch_s: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(epoch_s))


def ranges(numbers: Iterable[int]) -> str:
    """Rising numbers as "1–3, 7"."""
    runs = [
        [value for _, value in run]
        for _, run in groupby(enumerate(numbers), lambda entry: entry[1] - entry[0])
    ]
    texts = [f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    if len(texts) > _MOST_RANGES:
        return f"{', '.join(texts[: _MOST_RANGES - 1])}, … ({sum(map(len, runs))} in all)"
    return ", ".join(texts)


def with_code(sentence: str) -> Markup:
    """A message that was written for a terminal, with its `keys` set as code."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(sentence))))


FILTERS: dict[str, Callable[..., str]] = {
    function.__name__: function
    for function in (number, brief, up_to, percent, size, counted, moment, ranges, with_code)
}
