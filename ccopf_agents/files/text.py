"""The one place where a user's file becomes text, and where text becomes a new file."""

import codecs
import os
import stat
from pathlib import Path

from ccopf_agents.errors import InputError

MAX_FILE_BYTES = 256 * 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_CONTROL_CHARACTERS = [chr(code) for code in (*range(9), *range(14, 26))]


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """The file's content, or an InputError that says why it cannot be had."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder. Name a file in it.")
        if status.st_size <= max_bytes:
            with path.open("rb") as file:
                # A pipe reports no size, and may never end.
                data = file.read() if stat.S_ISREG(status.st_mode) else file.read(max_bytes + 1)
            if len(data) <= max_bytes:
                return data
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a possible file name.") from None
    raise InputError(
        f"{path} is larger than the limit of {max_bytes / 2**20:g} MB for this kind of file."
    )


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """The file's text, with "\\n" for every kind of line end."""
    return decode(read_bytes(path, max_bytes), str(path))


def write_new_text(path: Path, text: str) -> None:
    """Write a file that must not exist yet, whole or not at all."""
    refuse_existing(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("x", encoding="utf-8", newline="\n")
        try:
            with file:
                file.write(text)
        except BaseException:
            path.unlink()
            raise
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None


def refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} already exists. Remove it, or choose another name with --out.")


def decode(data: bytes, source: str) -> str:
    """UTF-8, UTF-16 or UTF-32; other bytes are taken for Windows-1252, which covers Latin-1."""
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(
                f"{source} looks like {encoding.upper()} text but is damaged or binary. "
                "Save it again as UTF-8."
            ) from None
        # Byte by byte, since one line pasted into a UTF-8 file must not garble the others.
        text = data.decode("utf-8", errors="surrogateescape").translate(_WINDOWS_1252)
    # Joined files repeat the mark; DOS programs end a file with Ctrl-Z, and some pad it.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if any(character in text for character in _CONTROL_CHARACTERS):
        raise InputError(f"{source} is not a text file. Save or export it as text.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def has_guessed_characters(path: Path) -> bool:
    """Whether `path` is a text file in a legacy code page, which no file declares."""
    data = read_bytes(path) if path.is_file() else b""
    if b"\0" in data:  # UTF-16, UTF-32 or a workbook.
        return False
    return data.decode("utf-8", errors="ignore").encode() != data


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
