"""Several members' arrays laid end to end, one flat array for each kind."""

from collections.abc import Iterable, Mapping, Sequence
from math import prod

import numpy as np

from ccopf_agents.exchange.channel import Arrays, Spec

Shapes = Mapping[str, tuple[int, ...]]


class Layout:
    """`shapes` holds each member's shape of every array in `own`; by default, those of `own`."""

    def __init__(
        self, members: Sequence[str], own: Arrays, shapes: Mapping[str, Shapes] | None
    ) -> None:
        own_shapes = {kind: array.shape for kind, array in own.items()}
        self._shapes = shapes or dict.fromkeys(members, own_shapes)
        self._dtypes = {kind: array.dtype.name for kind, array in own.items()}

    def sizes(self, kind: str, origins: Iterable[str]) -> list[int]:
        return [prod(self._shapes[origin][kind]) for origin in origins]

    def specs(self, origins: Sequence[str]) -> dict[str, Spec]:
        return {k: Spec((sum(self.sizes(k, origins)),), dtype) for k, dtype in self._dtypes.items()}

    def join(self, blocks: Sequence[Arrays]) -> Arrays:
        return {kind: np.concatenate([b[kind].ravel() for b in blocks]) for kind in self._dtypes}

    def split(self, flat: Arrays, origins: Sequence[str]) -> dict[str, Arrays]:
        blocks: dict[str, dict[str, np.ndarray]] = {origin: {} for origin in origins}
        for kind in self._dtypes:
            end = 0
            for origin, size in zip(origins, self.sizes(kind, origins), strict=True):
                start, end = end, end + size
                blocks[origin][kind] = flat[kind][start:end].reshape(self._shapes[origin][kind])
        return dict(blocks)


def keyed_by_member(blocks: Mapping[str, Arrays]) -> Arrays:
    """One flat mapping for the record: `kind.3` is the third member's array of that kind."""
    return {
        f"{kind}.{number}": array
        for number, arrays in enumerate(blocks.values(), start=1)
        for kind, array in arrays.items()
    }
