"""Files and folders that only their owner can read, and that appear whole or not at all."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ccopf_agents.errors import FederationError, InputError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a full disk and its like into an expected failure."""
    try:
        yield
    except OSError as error:
        raise FederationError(
            f"Cannot write {path}: {error.strerror}.", public_reason="it could not write its files"
        ) from None


def unspellable(error: UnicodeEncodeError) -> InputError:
    """For a path with a letter that the locale lacks."""
    return InputError(
        f"No file or folder can be called {error.object!r} under this locale, whose encoding is "
        f"{sys.getfilesystemencoding()}. Set PYTHONUTF8=1, or use a UTF-8 locale such as C.UTF-8."
    )


def make_private_folder(path: Path) -> None:
    with writing(path):
        path.mkdir(mode=0o700, exist_ok=True)


def create_private(path: Path, content: bytes) -> None:
    """Write a new file. Raises `FileExistsError` rather than replace one."""
    with open(path, "xb", buffering=0, opener=_open_private) as file:
        try:
            rest = memoryview(content)
            while rest:
                rest = rest[file.write(rest) :]
        except OSError:
            with suppress(OSError):
                path.unlink()
            raise


def create_output(path: Path, content: bytes) -> None:
    """Write a new private file at a path that the user chose."""
    try:
        create_private(path, content)
    except FileExistsError:
        raise InputError(f"{path} exists already. Move it away, or choose another --out.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def write_private(path: Path, content: bytes) -> None:
    """Write or replace a file in one step."""
    stage(path, content)
    publish(path)


def rewrite(path: Path, content: bytes) -> None:
    """Replace a user's file in one step, keeping its permissions and any link to it."""
    path = path.resolve()
    stage(path, content)
    shutil.copymode(path, staged(path))
    publish(path)


def stage(path: Path, content: bytes) -> None:
    """Put `content` on disk under a hidden name, so that `publish` needs no more room."""
    with writing(path):
        staged(path).unlink(missing_ok=True)
        create_private(staged(path), content)


def publish(path: Path) -> None:
    with writing(path):
        staged(path).replace(path)


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk itself."""
    # Windows and some network file systems cannot do it for a folder.
    is_folder = path.is_dir()
    with suppress(OSError) if is_folder else writing(path):
        descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def staged(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


def _open_private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
