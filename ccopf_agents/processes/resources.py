"""The threads, libraries, open files and memory of this process."""

import ctypes
import os
import sys
from contextlib import suppress
from importlib.util import LazyLoader, find_spec, module_from_spec
from pathlib import Path
from typing import TYPE_CHECKING

from ccopf_agents.errors import InputError

if TYPE_CHECKING:
    from ccopf_agents.model.federation import Federation

ONE_BLAS_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

_FILES_OF_ANY_AGENT = 32
# Two connections, and what wakes the socket: an eventfd on Linux, and a pair elsewhere.
_FILES_PER_NEIGHBOUR = 3 if sys.platform == "linux" else 4
# The supervisor's pipes to each agent, which those forked after it inherit.
_FILES_PER_LOCAL_AGENT = 3

_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3


def prefer_one_blas_thread() -> None:
    """Call before numpy is imported. A user's own setting stands."""
    if ONE_BLAS_THREAD.keys().isdisjoint(os.environ):
        os.environ.update(ONE_BLAS_THREAD)


def keep_freed_memory() -> None:
    """By default glibc hands back the arrays of each Newton step, and faults them in again.

    Huge pages do not help: clearing them takes longer than the faults that they save.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)
        mallopt(_M_TOP_PAD, 4 << 20)


def take_long_turns() -> None:
    """For agents that share cores. By default one that gets a message interrupts its sender.

    Other priorities gain nothing, and pinning agents to cores is slower.
    """
    if sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_OTHER:
        with suppress(OSError):  # A container may forbid it.
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def defer_numpy_tools() -> None:
    """Call before scipy is imported, which loads all of numpy. Two unused parts take longest."""
    import numpy

    for name in "f2py", "testing":
        if f"numpy.{name}" in sys.modules:
            continue
        if (spec := find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            module = sys.modules[spec.name] = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)


def allow_open_files(federation: Federation, only: str | None = None) -> None:
    """Raise the limit for a run of every agent here, or of `only` one. Refuse if it cannot be.

    libzmq aborts a process that reaches the limit.
    """
    if sys.platform == "win32":
        return
    import resource

    names = [only] if only else federation.members
    neighbours = max(sum(name in link for link in federation.links) for name in names)
    needed = _FILES_OF_ANY_AGENT + _FILES_PER_NEIGHBOUR * neighbours
    needed += _FILES_PER_LOCAL_AGENT * len(names)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    ample = 2 * needed  # A connection that is remade may overlap with the old one.
    allowed = ample if hard == resource.RLIM_INFINITY else min(ample, hard)
    if allowed < needed:
        raise InputError(
            f"This run needs {needed} open files in one process, for {len(names)} agent(s) with "
            f"up to {neighbours} neighbours, but the system allows {hard}. Raise the hard limit "
            "(`ulimit -Hn`), or use fewer ISOs or a topology with fewer links, such as ring."
        )
    if soft != resource.RLIM_INFINITY and soft < allowed:
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))


def peak_memory_bytes() -> int | None:
    """The largest resident set so far, shared libraries included."""
    if sys.platform == "linux":
        # getrusage would count the parent's peak from before this program was started.
        status = Path("/proc/self/status").read_bytes()
        return int(status.rpartition(b"VmHWM:")[2].split()[0]) * 1024
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return None
