"""The names in a run folder, and how one run claims a folder for itself."""

import json
import os
import shutil
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from ccopf_agents.devices.table import DEVICES
from ccopf_agents.errors import InputError
from ccopf_agents.exchange.message_log import LOG_NAME, REFUSALS_NAME
from ccopf_agents.exchange.recording import RECORD_NAME
from ccopf_agents.formats.private_files import (
    create_private,
    make_private_folder,
    staged,
    unspellable,
    write_private,
    writing,
)
from ccopf_agents.run_folder import folder_lock

SUMMARY = "summary.json"
FEDERATION = "federation.yaml"
AGENTS = "agents"
REGION = "region.json"
VERIFICATION = "verify.json"
AUDIT = "audit.json"
REPORT = "report.html"
RUN_FORMAT = "ccopf-run"

_RUNS = Path("runs")
_OTHER_ENTRIES = (
    *(SUMMARY, FEDERATION, AGENTS, REGION, LOG_NAME, REFUSALS_NAME, RECORD_NAME),
    *(VERIFICATION, AUDIT, REPORT),
)
_claiming = threading.Lock()


def result_files() -> list[str]:
    """In the order of their publication. Where the dispatch exists, so do the others."""
    # Late, since that loads scipy, and the launcher needs this module before its supervisor starts.
    from ccopf_agents.model.result_tables import RESULT_TABLES

    return [f"{name}.csv" for name in (*DEVICES, *(table.file for table in RESULT_TABLES[::-1]))]


def agent_folder(run: Path, name: str) -> Path:
    check_spellable(name)
    return run / AGENTS / name


def check_spellable(*names: str) -> None:
    """Refuse regions whose names no folder can have under this locale."""
    for name in names:
        try:
            os.fsencode(name)
        except UnicodeEncodeError as error:
            raise unspellable(error) from None


def check_free(out: Path | None, *, force: bool = False) -> None:
    """Refuse a folder that `claim_folder` would refuse, and change nothing."""
    with _claiming:
        _check_free(out, force, {})


def claim_folder(
    out: Path | None,
    federation_file: bytes,
    *,
    force: bool = False,
    region_file: bytes | None = None,
) -> Path:
    """Take `out`, or a fresh folder under runs/, by being first to put the public file in it.

    `region_file` is for the folder of an agent on its own host.
    """
    files = {FEDERATION: federation_file} | ({REGION: region_file} if region_file else {})
    with _claiming:
        has_run = _check_free(out, force, files)
        try:
            folder = out or _fresh_folder(_RUNS)
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if folder_lock.lock(folder, keep=True) is False and not _is_finished_run(folder):
                raise _in_use(folder)
            if has_run:
                _clear(folder)
            folder.chmod(0o700)
        except OSError as error:
            raise _unusable(out or _RUNS, error.strerror) from None
        for name, content in files.items():
            with writing(folder / name):
                try:
                    create_private(folder / name, content)
                except FileExistsError:
                    raise _taken(folder) from None
    return folder


def lay_out_agent(run: Path, name: str, federation_file: bytes, region_file: bytes) -> None:
    """Give one ISO a folder that can be read on its own."""
    folder = agent_folder(run, name)
    make_private_folder(folder.parent)
    make_private_folder(folder)
    write_private(folder / FEDERATION, federation_file)
    write_private(folder / REGION, region_file)


def remove_results(folder: Path) -> None:
    """Leave no result of a failed run in one ISO's folder, nor a summary that states one."""
    for name in (SUMMARY, *reversed(result_files())):
        for path in (folder / name, staged(folder / name)):
            with suppress(OSError):
                path.unlink()


def _check_free(out: Path | None, force: bool, files: Mapping[str, bytes]) -> bool:
    """Whether `out` holds a run to replace. `files` are those that the new run starts with."""
    folder_lock.release(lambda held: _is_finished_run(held) or not (held / FEDERATION).exists())
    _check_writable(out or _RUNS)
    try:
        entries = sorted(out.iterdir()) if out else []
    except FileNotFoundError:
        entries = []
    except OSError as error:
        raise _unusable(out or _RUNS, error.strerror) from None
    if not (out and entries):
        return False
    if not force:
        raise _taken(out)
    if not _is_finished_run(out):
        _check_abandoned(out, entries, files)
    whole = {*_OTHER_ENTRIES, *result_files()}
    replaceable = whole | {staged(Path(name)).name for name in whole}
    for entry in entries:
        if entry.name not in replaceable:
            raise InputError(
                f"{entry} is not part of a run, so --force leaves the folder alone. "
                "Move it away, or choose another --out."
            )
    return True


def _check_abandoned(folder: Path, entries: list[Path], files: Mapping[str, bytes]) -> None:
    """A folder with no summary may be a user's own, or that of a run still going on."""
    is_free = folder_lock.lock(folder, keep=False)
    if is_free is False:
        raise _in_use(folder)
    if not (_has_begun(folder) or all(_holds(entry, files.get(entry.name)) for entry in entries)):
        raise InputError(
            f"{folder} does not hold a finished run, nor one that was cut short, so --force "
            "leaves it alone. Choose another --out."
        )
    if is_free is None:
        raise InputError(
            f"{folder} does not hold a finished run, and this system cannot tell whether one is "
            "still going on there. If none is, delete the folder."
        )


def _has_begun(folder: Path) -> bool:
    has_own_files = (folder / LOG_NAME).is_file() or any(folder.glob(f"{AGENTS}/*/{FEDERATION}"))
    return has_own_files and (folder / FEDERATION).is_file()


def _holds(path: Path, content: bytes | None) -> bool:
    try:
        return content is not None and path.read_bytes() == content
    except OSError:
        return False


def _check_writable(folder: Path) -> None:
    """Found out now, this does not cost the user a solve."""
    nearest = next(filter(os.path.exists, (folder, *folder.parents)), folder)
    if not os.access(nearest, os.W_OK):
        raise _unusable(folder, f"{nearest.absolute()} is not writable")


def _fresh_folder(parent: Path) -> Path:
    parent.mkdir(exist_ok=True)
    stamp = time.strftime("%Y%m%d-%H%M%S")
    for attempt in count(1):
        folder = parent / (stamp if attempt == 1 else f"{stamp}-{attempt}")
        try:
            folder.mkdir(mode=0o700)
        except FileExistsError:
            continue
        break
    return folder


def _taken(folder: Path) -> InputError:
    is_run = _is_finished_run(folder) or _has_begun(folder)
    fix = ", or add --force to replace that run" if is_run else ""
    return InputError(f"{folder} is not empty. Choose another --out{fix}.")


def _in_use(folder: Path) -> InputError:
    return InputError(
        f"{folder} does not hold a finished run: one is still going on there. Stop it, or choose "
        "another --out."
    )


def _is_finished_run(folder: Path) -> bool:
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        # An agent writes this one before its goodbye.
        is_early = (summary.get("scope"), summary.get("status")) == ("agent", "unconfirmed")
        return summary["format"] == RUN_FORMAT and not is_early
    except OSError, ValueError, AttributeError, KeyError:
        return False


def _clear(folder: Path) -> None:
    # Of two runs that force one finished folder, only one gets past this.
    (folder / SUMMARY).unlink(missing_ok=not _is_finished_run(folder))
    # The public file goes last, since no other run can claim the folder while it is there.
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name == FEDERATION):
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry)
        else:
            entry.unlink()


def _unusable(folder: Path, reason: str | None) -> InputError:
    return InputError(f"Cannot use the folder {folder}: {reason}. Choose another --out.")
