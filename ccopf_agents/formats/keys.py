"""An ISO's X25519 key pair, which serves both CURVE and the protocols' pairwise masks."""

import base64
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Self

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from pydantic import BeforeValidator

from ccopf_agents.errors import InputError
from ccopf_agents.files.text import read_text
from ccopf_agents.files.validation import validate
from ccopf_agents.files.values import Section
from ccopf_agents.formats.header import check_format, parse_json

FORMAT, VERSION = "ccopf-key", 1


def key_text(key: bytes) -> str:
    return base64.b64encode(key).decode()


def _key_from_text(text: object) -> bytes:
    try:
        key = base64.b64decode(str(text).strip(), validate=True)
    except ValueError:
        key = b""
    if len(key) != 32:  # The message leaves the value out, as it may be a secret.
        raise ValueError("should be a key as `ccopf keygen` writes it: 44 characters ending in =.")
    return key


Key = Annotated[bytes, BeforeValidator(_key_from_text)]


class _KeyEntry(Section):
    format: str
    format_version: int
    name: str
    secret_key: Key


@dataclass(frozen=True)
class KeyPair:
    name: str
    """The ISO that it belongs to."""
    secret: bytes = field(repr=False)

    @classmethod
    def generate(cls, name: str) -> Self:
        return cls(name, X25519PrivateKey.generate().private_bytes_raw())

    @property
    def public(self) -> bytes:
        return X25519PrivateKey.from_private_bytes(self.secret).public_key().public_bytes_raw()


def key_bytes(keys: KeyPair) -> bytes:
    """The content of the key file."""
    head = {"format": FORMAT, "format_version": VERSION, "name": keys.name}
    return json.dumps(head | {"secret_key": key_text(keys.secret)}, indent=2).encode() + b"\n"


def read_keys(path: Path) -> KeyPair:
    document = parse_json(read_text(path, 2**20), str(path))
    check_format(document, FORMAT, VERSION)
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise InputError(f"Other users may read the secret key {path}. Run: chmod 600 {path}")
    entry = validate(_KeyEntry, document)
    return KeyPair(entry.name, entry.secret_key)
