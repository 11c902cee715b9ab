"""A fresh secret for every pair of ISOs, neighbours or not: X25519, then HKDF."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from ccopf_agents.errors import PeerError
from ccopf_agents.exchange.key_stream import KeyStream

SEAL_BYTES = 16
_NONCE = bytes(12)  # Each sealing key seals one message.


class KeyReuseError(RuntimeError):
    """A mistake in a protocol's code. Keep the first stream, or name another purpose."""


@dataclass(frozen=True)
class StaticKeys:
    """The long-term X25519 keys of a deployment, as raw bytes."""

    secret: bytes = field(repr=False)
    public: Mapping[str, bytes]


class PairwiseKeys:
    """Publish `public_key`, then call `agree` with everyone's.

    With static keys the secrets also depend on those, so an ISO that swapped the fresh public
    keys while relaying them would learn nothing and break the run.

    No key leaves this object, and each is used once: a second stream or seal would repeat the
    first one's pads or nonce, and so show the difference between two secrets.
    """

    def __init__(
        self, name: str, members: Sequence[str], run_id: bytes, static: StaticKeys | None
    ) -> None:
        self._name, self._members, self._run_id, self._static = name, members, run_id, static
        self._secret = X25519PrivateKey.generate()
        self.public_key = self._secret.public_key().public_bytes_raw()
        self._shared: dict[str, bytes] = {}
        self._used: set[bytes] = set()

    def agree(self, public_keys: Mapping[str, bytes]) -> None:
        for peer, public_key in public_keys.items():
            if peer != self._name:
                self._shared[peer] = _exchange(self._secret, peer, public_key)
                if self._static:
                    secret = X25519PrivateKey.from_private_bytes(self._static.secret)
                    self._shared[peer] += _exchange(secret, peer, self._static.public[peer])

    def stream(self, peer: str, purpose: str) -> KeyStream:
        """Words that only this ISO and `peer` can draw, in this run, for this purpose."""
        return KeyStream(self._key(peer, purpose))

    def seeded_stream(self, seed: bytes) -> KeyStream:
        """Words that every ISO that was told `seed` can draw."""
        return KeyStream(self._once(seed, "this seed"))

    def seal(self, peer: str, subject: str, text: bytes) -> bytes:
        """For `peer`'s eyes only."""
        return self._sealer(peer, self._name, subject).encrypt(_NONCE, text, None)

    def unseal(self, peer: str, subject: str, sealed: bytes) -> bytes:
        try:
            return self._sealer(peer, peer, subject).decrypt(_NONCE, sealed, None)
        except InvalidTag:
            reason = f"what {peer} sealed for {self._name} was changed on the way"
            raise PeerError(peer, f"The run stopped: {reason}.", public_reason=reason) from None

    def _sealer(self, peer: str, sender: str, subject: str) -> ChaCha20Poly1305:
        return ChaCha20Poly1305(self._key(peer, f"{subject} from {self._members.index(sender)}"))

    def _key(self, peer: str, purpose: str) -> bytes:
        key = HKDF(SHA256(), 32, self._run_id, purpose.encode()).derive(self._shared[peer])
        return self._once(key, f"the key for {purpose!r} with {peer}")

    def _once(self, key: bytes, description: str) -> bytes:
        if key in self._used:
            raise KeyReuseError(f"{self._name} has used {description} before.")
        self._used.add(key)
        return key


def _exchange(secret: X25519PrivateKey, peer: str, public_key: bytes) -> bytes:
    try:
        return secret.exchange(X25519PublicKey.from_public_bytes(public_key))
    except ValueError:
        reason = f"{peer} has an unusable public key"
        raise PeerError(peer, f"{reason}.", public_reason=reason) from None
