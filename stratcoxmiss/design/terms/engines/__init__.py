"""What a formula engine supplies: functions such as `bs` and `center`, and contrasts.

Terms are expanded and multiplied out by this package, which lets a fitted design be stored as
plain values. Each engine has one module, the only one that knows its internals. Objects are
recognised by what they are, so a spline imported from patsy also works under formulaic.
"""

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

from stratcoxmiss.data import Floats
from stratcoxmiss.design.tables.columns import Level
from stratcoxmiss.design.terms.engines import formulaic, patsy

ENGINES: dict[str, ModuleType] = {"formulaic": formulaic, "patsy": patsy}


class Categorical:
    """The `C()` of formulas: marks values as categories, with either engine's arguments."""

    def __init__(
        self, data: Any, contrasts: Any = None, levels: Any = None, *, contrast: Any = None
    ) -> None:
        self.data: Any = data.data if isinstance(data, Categorical) else data
        self.contrasts = contrast if contrasts is None else contrasts
        self.levels = levels


def vocabulary(engine: str) -> Mapping[str, Any]:
    """Return the names that a formula may use without importing them."""
    return {**ENGINES[engine].VOCABULARY, "C": Categorical}


def is_engine_c(function: Any) -> bool:
    return any(function is engine.VOCABULARY["C"] for engine in ENGINES.values())


def is_stateful(function: Any) -> bool:
    return any(engine.is_stateful(function) for engine in ENGINES.values())


def with_state(function: Any, state: dict[str, Any]) -> Callable[..., Any]:
    """Bind a stateful transform to `state`, which its first call fills and later calls follow."""
    engine = next(engine for engine in ENGINES.values() if engine.is_stateful(function))
    return engine.with_state(function, state)


def contrast_matrix(
    engine: str, contrasts: Any, levels: list[Level], reduced: bool
) -> tuple[Floats, list[str]]:
    """Return the coding, a row per level, and each column's suffix, such as "[T.2]"."""
    owner = next((e for e in ENGINES.values() if e.is_contrast(contrasts)), ENGINES[engine])
    return owner.contrast_matrix(contrasts, levels, reduced)
