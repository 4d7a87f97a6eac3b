"""Warnings that point at the user's line, however deep they arise."""

import sys
import warnings
from types import FrameType


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning from the first frame outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and _is_internal(frame):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def _is_internal(frame: FrameType) -> bool:
    # functools stands between a cached property and its caller.
    return frame.f_globals.get("__name__", "").partition(".")[0] in (__package__, "functools")
