"""Whether a JSON text can be parsed at all, judged by its commas, colons and brackets."""

import os
import sys

from ccopf_agents.errors import InputError
from ccopf_agents.files.bounds import MAX_JSON_ENTRIES

# What parsing and checking take, besides the text.
_BYTES_PER_VALUE = 64
_BYTES_PER_ENTRY = 200
_BYTES_PER_KEY = 150
_KEYS_PER_ENTRY = 10


def check_json_size(text: str, source: str) -> None:
    """Only memory limits the values, as a large region's file may hold a hundred million."""
    entries = text.count("{") + text.count("[")
    if entries > MAX_JSON_ENTRIES:
        raise InputError(
            f"{source} has more than the limit of {MAX_JSON_ENTRIES:,} lists and mappings."
        )
    needed = len(text) + _BYTES_PER_VALUE * text.count(",") + _BYTES_PER_ENTRY * entries
    # An entry's own cost covers the few keys of a bus or a branch, whose names recur.
    needed += _BYTES_PER_KEY * max(0, text.count(":") - _KEYS_PER_ENTRY * entries)
    if needed > (limit := _memory_limit_bytes()):
        raise InputError(
            f"{source} needs about {needed / 2**30:.1f} GB to be read, more than this process's "
            f"memory limit of {limit / 2**30:.1f} GB. Use fewer periods or buses, or more memory."
        )


def _memory_limit_bytes() -> float:
    if sys.platform == "win32":
        return float("inf")
    import resource

    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    allowed = resource.getrlimit(resource.RLIMIT_AS)[0]
    return installed if allowed == resource.RLIM_INFINITY else min(allowed, installed)
