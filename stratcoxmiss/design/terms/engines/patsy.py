"""All that this package relies on in patsy."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import patsy.builtins
from patsy import ContrastMatrix, EvalEnvironment, Treatment
from patsy.contrasts import code_contrast_matrix

from stratcoxmiss.data import Floats
from stratcoxmiss.design.tables.columns import Level

VOCABULARY: dict[str, Any] = {
    "np": np,
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
}


def is_stateful(function: Any) -> bool:
    return hasattr(function, "__patsy_stateful_transform__")


def with_state(function: Any, state: dict[str, Any]) -> Callable[..., Any]:
    def call(*args: Any, **kwargs: Any) -> Any:
        # A patsy transform is an object, and its attributes are all that it learns.
        transform = function.__patsy_stateful_transform__()
        if not state:
            transform.memorize_chunk(*args, **kwargs)
            transform.memorize_finish()
            state.update({name: _portable(value) for name, value in vars(transform).items()})
        vars(transform).update(state)
        return transform.transform(*args, **kwargs)

    return call


def _portable(value: Any) -> Any:
    """Round patsy's long doubles, whose layout differs from one machine to the next."""
    return value.astype(float) if getattr(value, "dtype", None) == np.longdouble else value


def is_contrast(contrasts: Any) -> bool:
    return isinstance(contrasts, ContrastMatrix) or hasattr(contrasts, "code_without_intercept")


def contrast_matrix(contrasts: Any, levels: list[Level], reduced: bool) -> tuple[Floats, list[str]]:
    coding = code_contrast_matrix(not reduced, levels, contrasts, default=Treatment)
    return np.array(coding.matrix, dtype=float), list(coding.column_suffixes)


def namespace_of(environment: Any) -> Mapping[str, Any] | None:
    return environment.namespace if isinstance(environment, EvalEnvironment) else None
