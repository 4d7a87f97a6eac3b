"""All that this package relies on in formulaic."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

from stratcoxmiss.data import Floats
from stratcoxmiss.design.tables.columns import Level

VOCABULARY: dict[str, Any] = dict(TRANSFORMS)


def is_stateful(function: Any) -> bool:
    return getattr(function, "__is_stateful_transform__", False) is True


def with_state(function: Any, state: dict[str, Any]) -> Callable[..., Any]:
    return partial(function, _state=state)


def unwrap(value: Any) -> Any:
    """Strip the proxy in which formulaic's transforms return their values."""
    if not isinstance(value, FactorValues):
        return value
    metadata, values = value.__formulaic_metadata__, value.__wrapped__
    if metadata.encoder is not None:
        raise TypeError("a transform with an encoder of its own is not supported; use C()")
    if metadata.column_names and getattr(values, "ndim", 0) == 2:
        return dict(zip(metadata.column_names, np.asarray(values).T, strict=True))
    if spans_constant(value):
        return {metadata.drop_field: None} | values  # The column that may be dropped comes first.
    return values


def spans_constant(value: Any) -> bool:
    """Whether these are columns that add up to a constant, as a whole spline basis does."""
    return (
        isinstance(value, FactorValues)
        and isinstance(value.__wrapped__, dict)
        and value.__formulaic_metadata__.spans_intercept
    )


def is_contrast(contrasts: Any) -> bool:
    return issubclass(contrasts if isinstance(contrasts, type) else type(contrasts), Contrasts)


def contrast_matrix(contrasts: Any, levels: list[Level], reduced: bool) -> tuple[Floats, list[str]]:
    if contrasts is None:
        contrasts = TreatmentContrasts()
    elif not is_contrast(contrasts):
        contrasts = CustomContrasts(contrasts)
    elif isinstance(contrasts, type):
        contrasts = contrasts()
    coding = contrasts.get_coding_matrix(levels, reduced_rank=reduced)
    template = contrasts.get_factor_format(levels, reduced_rank=reduced)
    return coding.to_numpy(dtype=float), [template.format(name="", field=c) for c in coding.columns]
