"""Random words from a key, by AES-CTR. A stream only runs forward, so no word is used twice."""

from math import prod
from typing import Any

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray

from ccopf_agents.exchange.fixed_point import Words

CHUNK = 16384
"""Words to take at a time, so that they stay in the cache."""
_ZEROS = memoryview(bytes(8 * CHUNK))


class KeyStream:
    def __init__(self, key: bytes) -> None:
        self._cipher = Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()

    def take(self, *shape: int) -> Words:
        count = prod(shape)
        zeros = _ZEROS[: 8 * count] if count <= CHUNK else bytes(8 * count)
        return np.frombuffer(self._cipher.update(zeros), dtype="<u8").reshape(shape)

    def padded(self, array: NDArray[Any]) -> Words:
        """The bits of 64-bit numbers, flipped where the stream's next words have a 1."""
        text = self._cipher.update(array.ravel().view(np.uint8).data)
        return np.frombuffer(text, dtype="<u8").reshape(array.shape)
