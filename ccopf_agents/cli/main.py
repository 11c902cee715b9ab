"""The `ccopf` entry point: how any command starts and ends."""

import atexit
import gc
import sys
from contextlib import AbstractContextManager, closing, nullcontext

from ccopf_agents.cli.streams import guard_streams
from ccopf_agents.errors import CcopfError
from ccopf_agents.formats.private_files import unspellable
from ccopf_agents.processes.resources import keep_freed_memory

_INTERRUPTED = 130


def main() -> None:
    # Imports make very many objects and no garbage, so collecting often, or at exit, is waste.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    keep_freed_memory()
    guard_streams()
    try:
        with _head_start(sys.argv[1:]) as supervisor:
            from ccopf_agents.cli.app import app

            try:
                app(prog_name="ccopf", obj=supervisor)
            except UnicodeEncodeError as error:
                # The streams escape what they cannot spell, and files are UTF-8. Paths remain.
                if sys.getfilesystemencoding() == "utf-8":
                    raise
                raise unspellable(error) from None
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except MemoryError:
        print("Error: this process has reached its memory limit.", file=sys.stderr)
        sys.exit(CcopfError.exit_code)
    except CcopfError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)


def _head_start(arguments: list[str]) -> AbstractContextManager[object]:
    """For `ccopf run`, the agents' libraries load on another core while this process loads its."""
    if arguments[:1] != ["run"] or "--help" in arguments:
        return nullcontext()
    from ccopf_agents.processes.supervisor_handle import Supervisor

    return closing(Supervisor())
