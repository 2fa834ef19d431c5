"""Keys that change whenever anything that determines a result changes."""

import hashlib
import json

import numpy as np

_KEY_VERSION = 1
"""Part of every key: a change makes every saved run train again."""


def digest(*parts: object) -> str:
    text = json.dumps([_KEY_VERSION, parts], sort_keys=True, default=_array_digest)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _array_digest(array: np.ndarray) -> list[object]:
    if array.dtype.kind in "OT":
        return array.astype(str).tolist()
    return [
        array.dtype.str,
        array.shape,
        hashlib.sha256(np.ascontiguousarray(array).data).hexdigest(),
    ]
