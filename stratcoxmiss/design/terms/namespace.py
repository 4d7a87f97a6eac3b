"""The caller's own functions, constants and modules: finding them, and keeping them in a file."""

import importlib
import io
import pickle
import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

from stratcoxmiss.design.terms.engines import patsy
from stratcoxmiss.exceptions import FormulaError


def caller_namespace(eval_env: Any) -> Mapping[str, Any]:
    """Return the names in scope `eval_env` frames above whoever called our caller."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if (namespace := patsy.namespace_of(eval_env)) is not None:
        return namespace
    if not isinstance(eval_env, int | np.integer) or eval_env < -1:
        raise ValueError(
            "eval_env must be a number of frames above the caller, -1 for no names, a dict or a "
            f"patsy EvalEnvironment, not {eval_env!r}."
        )
    if eval_env == -1:
        return {}
    try:
        frame = sys._getframe(int(eval_env) + 2)
    except ValueError:
        raise ValueError(f"eval_env={eval_env} is deeper than the call stack. Use 0.") from None
    return ChainMap(dict(frame.f_locals), frame.f_globals)


@dataclass(frozen=True)
class Stored:
    """A value as a file holds it, opened only when a prediction needs it.

    `form` is "plain", "module" (its name), "pickle" (bytes), or "lost" (the reason).
    """

    name: str
    form: str
    content: Any

    @cached_property
    def value(self) -> Any:
        try:
            if self.form == "lost":
                raise pickle.PicklingError(self.content)
            if self.form == "module":
                return importlib.import_module(self.content)
            return pickle.loads(self.content) if self.form == "pickle" else self.content
        except Exception as error:
            raise FormulaError(
                f"The formula uses {self.name}, which could not be restored from the saved model "
                f"({error}). The estimates are intact. To predict, install what is missing, or "
                "compute the term as a column and fit again."
            ) from error


def opened(value: Any) -> Any:
    return value.value if isinstance(value, Stored) else value


def store(value: Any, n_rows: int | None = None) -> tuple[str, Any]:
    """Return the form and content of a `Stored`, leaving out whatever holds `n_rows` of data."""
    if isinstance(value, Stored):
        return value.form, value.content
    if isinstance(value, ModuleType):
        return "module", value.__name__
    stream = io.BytesIO()
    try:
        _RowlessPickler(stream, n_rows).dump(value)
    except Exception as error:  # Pickling runs the object's own code.
        return "lost", str(error)
    try:
        return "plain", _plain(value)
    except TypeError:
        return "pickle", stream.getvalue()


class _RowlessPickler(cloudpickle.Pickler):
    """A function takes along the globals that it names, and one of them may be the cohort."""

    def __init__(self, stream: io.BytesIO, n_rows: int | None) -> None:
        super().__init__(stream)
        self.n_rows = n_rows

    def persistent_id(self, value: Any) -> None:
        if self.n_rows is None:
            return
        shape = getattr(value, "shape", None) if hasattr(type(value), "shape") else None
        if (isinstance(shape, tuple) and shape and shape[0] >= self.n_rows) or (
            isinstance(value, list) and len(value) == self.n_rows
        ):
            raise pickle.PicklingError(
                f"it refers to a {type(value).__name__} as long as the data, which was not saved"
            )


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if type(value) is np.ndarray and value.dtype.kind in "biuf":
        return value
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    if type(value) is dict:
        return {_plain(key): _plain(item) for key, item in value.items()}
    raise TypeError(type(value))
