"""Which names a region may have. Each becomes a folder, on whichever host runs that ISO."""

import re
import sys
import unicodedata
from collections.abc import Sequence

from ccopf_agents.files.bounds import MAX_ISOS, MAX_NAME_LENGTH

_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[1-9¹²³]) *(\..*)?", re.I)
# Wide and no-break spaces, and the joiners that Persian and emoji are spelled with.
_HARMLESS_INVISIBLES = re.compile("[\xa0\u3000\u200c\u200d]")
_NOT_ON_WINDOWS = re.compile(r'[<>:"|?*]|[. ]$')


def name_problem(name: str) -> str | None:
    """Why `name` cannot be one folder inside the run folder, with the fix; None if it can."""
    if not name.strip(". "):
        reason = "is empty or has only dots"
    elif len(name) > MAX_NAME_LENGTH:
        reason = f"is longer than the limit of {MAX_NAME_LENGTH} characters"
    elif "/" in name or "\\" in name:
        reason = "has a slash"
    elif not _HARMLESS_INVISIBLES.sub("", name).isprintable():
        reason = "has a control character or an invisible one"
    elif _DEVICE.fullmatch(name):
        reason = "is a device on Windows"
    elif sys.platform == "win32" and _NOT_ON_WINDOWS.search(name):
        reason = 'has one of <>:"|?* or ends with a dot or a space'
    else:
        return None
    return f"the name {name[:80]!r} {reason}, so it cannot name the region's folder. Rename it."


def names_problem(names: Sequence[str]) -> str | None:
    """Why `names` cannot be the members of one federation; None if they can."""
    if len(names) > MAX_ISOS:
        return f"{len(names):,} regions are more than the limit of {MAX_ISOS} ISOs. Merge some."
    seen: dict[str, str] = {}
    for name in names:
        if problem := name_problem(name):
            return problem
        folder = unicodedata.normalize("NFC", name).casefold()
        if folder in seen:
            return (
                f"{seen[folder]!r} and {name!r} would share one folder on macOS and Windows. "
                "Give each region one name of its own."
            )
        seen[folder] = name
    return None
