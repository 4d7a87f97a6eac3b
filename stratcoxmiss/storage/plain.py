"""Records that depend on no library's own pickles, stamped with their format."""

from typing import Any

import numpy as np

FORMAT = 2
_ARRAY = "__array__"


def pack(record: dict[str, Any]) -> dict[str, Any]:
    """Reduce a record to Python's built-in types."""
    return {"format": FORMAT, **_plain(record)}


def unpack(packed: dict[str, Any]) -> dict[str, Any]:
    """Undo `pack`. Format 2 only adds keys, for which each record's reader has defaults."""
    if packed.get("format") not in range(1, FORMAT + 1):
        raise ValueError(
            f"This fit was saved in format {packed.get('format')}, and this version of "
            f"stratcoxmiss reads formats up to {FORMAT}. Upgrade to a newer version to open it."
        )
    return _restored(packed)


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
