"""Records that depend on no library's own pickles, stamped with their format."""

import pickle
from hashlib import sha256
from typing import Any

import numpy as np

FORMAT = 3
DAMAGED = "is cut off or damaged, or is not a saved fit. Copy it again, or refit."
_ARRAY = "__array__"


class NewerFormatError(ValueError):
    """The file may be sound, but this version cannot read it."""


def pack(record: dict[str, Any]) -> dict[str, Any]:
    """Reduce a record to Python's built-in types, and seal those with a checksum."""
    content = pickle.dumps(_plain(record), protocol=5)
    return {"format": FORMAT, "content": content, "sha256": sha256(content).digest()}


def unpack(packed: dict[str, Any]) -> dict[str, Any]:
    """Undo `pack`. Later formats add keys, for which each record's reader has defaults."""
    if packed.get("format", 0) > FORMAT:
        raise NewerFormatError(
            f"This fit was saved in format {packed['format']}, and this version of "
            f"stratcoxmiss reads formats up to {FORMAT}. Upgrade to a newer version to open it."
        )
    if packed.get("format") in (1, 2) and "content" not in packed:
        return _restored(packed)
    if sha256(packed.get("content", b"")).digest() != packed.get("sha256"):
        raise ValueError(f"The checksum does not match: the file {DAMAGED}")
    return {"format": packed["format"], **_restored(pickle.loads(packed["content"]))}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return {_ARRAY: (value.dtype.str, value.shape, value.tobytes(order="F"))}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, dict):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    raise TypeError(f"A {type(value).__name__} has no place in a saved fit.")


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        if _ARRAY in value:
            dtype, shape, content = value[_ARRAY]
            return np.frombuffer(content, dtype).reshape(shape, order="F").copy(order="F")
        return {key: _restored(item) for key, item in value.items()}
    return type(value)(map(_restored, value)) if isinstance(value, list | tuple) else value
