"""Competing causes as always-known strata: every row once for each cause."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from stratcoxmiss.data import Rows, SurvivalData

_Rows = TypeVar("_Rows", bound=Rows)


def stacked(rows: _Rows, n_causes: int, n_known_strata: int) -> _Rows:
    """All the rows for the event, then all for the next cause, each with its own columns alone.

    `n_known_strata` counts those of all the causes. A row whose stratum is unknown keeps its −1.
    """
    if rows.column_cause is None:
        return rows
    cause, source = np.divmod(np.arange(n_causes * len(rows)), len(rows))
    out = rows.take(source)
    first = cause * (n_known_strata // n_causes) * (out.known_strata >= 0)
    exog = np.where(rows.column_cause[:, None] == cause, out.exog.T, 0).T
    out = replace(out, exog=exog, known_stratum=first + out.known_strata, column_cause=None)
    if not isinstance(out, SurvivalData):
        return out
    event = np.where(cause == 0, out.event, out.competing == cause)
    subject = source if out.subject is None else out.subject
    return replace(out, event=event, subject=subject, competing=None)
