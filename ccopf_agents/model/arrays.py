"""Array types."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Texts = NDArray[np.str_]
Arrays = Mapping[str, NDArray[Any]]
Shapes = Mapping[str, tuple[int, ...]]


def positions(numbers: Ints, wanted: Ints) -> Ints:
    """Where each of `wanted` stands in `numbers`, which need not be sorted."""
    order = np.argsort(numbers)
    return order[np.searchsorted(numbers, wanted, sorter=order)]


def origins(old_keys: NDArray[Any], new_keys: NDArray[Any]) -> Ints:
    """Where each of `new_keys` stands in `old_keys`, or −1. Keys may be records."""
    if old_keys.dtype.names:
        old_keys, new_keys = (keys.view(f"S{keys.itemsize}") for keys in (old_keys, new_keys))
    if np.array_equal(old_keys, new_keys):
        return np.arange(len(new_keys))
    found = np.full(len(new_keys), -1)
    _, old, new = np.intersect1d(old_keys, new_keys, assume_unique=True, return_indices=True)
    found[new] = old
    return found


def carried(values: Floats, origin: Ints) -> Floats:
    """Along the last axis, the values at these `origins`, and NaN for −1."""
    nothing = np.full((*values.shape[:-1], 1), np.nan)
    return np.concatenate([values, nothing], axis=-1)[..., origin]
