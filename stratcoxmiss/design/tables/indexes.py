"""Store a pandas index as plain values, so that a saved model outlives a pandas version."""

import datetime
from typing import Any

import numpy as np
import pandas as pd


def index_to_record(index: pd.Index) -> dict[str, Any]:
    return {"names": [_to_plain(name) for name in index.names], **_contents(index)}


def index_from_record(record: dict[str, Any]) -> pd.Index:
    return _restore(record).set_names([_from_plain(name) for name in record["names"]])


def _contents(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.RangeIndex):
        return {"kind": "range", "range": (int(index.start), int(index.stop), int(index.step))}
    if isinstance(index, pd.MultiIndex):
        levels = [_contents(index.get_level_values(k)) for k in range(index.nlevels)]
        return {"kind": "multi", "levels": levels}
    if isinstance(index, pd.CategoricalIndex):
        return {
            "kind": "categorical",
            "codes": np.array(index.codes),
            "categories": _contents(index.categories),
            "ordered": bool(index.ordered),
        }
    if isinstance(index, pd.IntervalIndex):
        ends = [_contents(index.left), _contents(index.right)]
        return {"kind": "interval", "ends": ends, "closed": index.closed}
    if isinstance(index, pd.PeriodIndex):
        return {"kind": "period", "values": index.asi8.copy(), "freq": index.freqstr}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = getattr(index, "tz", None)
        return {
            "kind": "time",
            "values": index.asi8.copy(),
            "dtype": f"{index.dtype.kind}8[{index.unit}]",
            "zone": None if zone is None else str(zone),
        }
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biuf":
        return {"kind": "numbers", "values": index.to_numpy(copy=True)}
    values = [_to_plain(value) for value in index.tolist()]
    return {"kind": "objects", "values": values, "dtype": str(index.dtype)}


def _restore(record: dict[str, Any]) -> pd.Index:
    match record["kind"]:
        case "range":
            return pd.RangeIndex(*record["range"])
        case "multi":
            return pd.MultiIndex.from_arrays([_restore(level) for level in record["levels"]])
        case "categorical":
            dtype = pd.CategoricalDtype(_restore(record["categories"]), record["ordered"])
            return pd.CategoricalIndex(pd.Categorical.from_codes(record["codes"], dtype=dtype))
        case "interval":
            left, right = map(_restore, record["ends"])
            return pd.IntervalIndex.from_arrays(left, right, closed=record["closed"])
        case "period":
            return pd.PeriodIndex.from_ordinals(record["values"], freq=record["freq"])
        case "time":
            return _in_zone(pd.Index(record["values"].view(record["dtype"])), record["zone"])
        case "numbers":
            return pd.Index(record["values"])
    values = [_from_plain(value) for value in record["values"]]
    index = pd.Index(values, dtype=object, tupleize_cols=False)
    try:
        return index.astype(record["dtype"])
    except (ImportError, TypeError, ValueError):  # A dtype that this installation lacks.
        return index


def _in_zone(index: pd.Index, zone: str | None) -> pd.Index:
    if zone is None:
        return index
    try:
        return index.tz_localize("UTC").tz_convert(zone)
    except (KeyError, ValueError):  # A zone without a portable name; the instants are the same.
        return index.tz_localize("UTC")


def _to_plain(value: Any) -> Any:
    """Keep numbers, text and tuples; tag dates; write anything else as text."""
    if isinstance(value, tuple):
        return tuple(map(_to_plain, value))
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, datetime.date):
        return {"datetime" if isinstance(value, datetime.datetime) else "date": value.isoformat()}
    if isinstance(value, np.generic):
        value = value.item()
    return value if type(value) in (bool, int, float, str, bytes) else str(value)


def _from_plain(value: Any) -> Any:
    match value:
        case {"datetime": text}:
            return pd.Timestamp(text)
        case {"date": text}:
            return datetime.date.fromisoformat(text)
        case tuple() | list():
            return tuple(map(_from_plain, value))
    return value
