"""Checks on the options that the public methods take."""

from collections.abc import Collection
from numbers import Integral
from typing import Any

from scipy import special


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not (isinstance(value, str) and value in choices):
        listed = ", ".join(f'"{choice}"' for choice in choices)
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")


def check_count(name: str, value: Any, least: int, most: int | None = None) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    if most is not None and int(value) > most:
        raise ValueError(f"{name} is {int(value):,}, and the limit is {most:,}. Use fewer.")


def normal_quantile(alpha: float) -> float:
    """The multiplier of a two-sided interval at level 1 − `alpha`."""
    if not 0 < alpha < 1:
        raise ValueError(
            f"alpha must lie between 0 and 1, as 0.05 does for 95% intervals; got {alpha!r}."
        )
    return float(-special.ndtri(alpha / 2))
