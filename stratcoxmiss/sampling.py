"""Each subject's probability of being measured under a sampling design."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stratcoxmiss.arguments import check_count
from stratcoxmiss.data import Floats
from stratcoxmiss.design.roles.outcome import read_events, read_outcome
from stratcoxmiss.design.tables.arrays import name_columns, split_columns, table_of
from stratcoxmiss.design.tables.levels import categorise, warn_of_text
from stratcoxmiss.exceptions import DataError

__all__ = ["nested_case_control"]


def nested_case_control(
    time: ArrayLike,
    event: ArrayLike,
    controls: int,
    *,
    entry: ArrayLike | None = None,
    match: Any = None,
) -> pd.Series | Floats:
    """Give each subject's probability of being in a nested case-control sample.

    Each case is taken, and draws its own controls from the n_j others at risk at its time, later
    and tied cases among them. It takes them all if they are too few. Anyone else is therefore
    taken with probability 1 − Π (1 − controls / n_j), over the cases that could draw it.

    Parameters
    ----------
    time, event : array_like
        The follow-up of the whole cohort, a row for each subject, and whether it ends as a case.
    controls : int
        The number drawn for each case.
    entry : array_like, optional
        A subject is at risk on (entry, time].
    match : array_like or DataFrame, optional
        One or several columns in which a control must equal its case.

    Returns
    -------
    Series or ndarray
        For the model's ``sampling=``. A Series, with their index, if any argument is from pandas.

    Notes
    -----
    A subject whom no case could draw has probability 0, which ``sampling=`` refuses. Leave such
    subjects out with ``subset=probability > 0``. They are in no risk set, and so do not affect the
    hazard ratios, provided that any matching columns are in ``strata()``. If those are not, measure
    these subjects too and give them probability 1.

    Examples
    --------
    >>> from stratcoxmiss import sampling
    >>> sampling.nested_case_control([1, 2, 3, 4, 5, 6], [0, 1, 0, 1, 0, 0], controls=1)
    array([0.   , 1.   , 0.25 , 1.   , 0.625, 0.625])
    """
    check_count("controls", controls, 1)
    matching = name_columns(split_columns(match, "match"), "match", "match {}")
    given = {"time": time, "event": event, **({} if entry is None else {"entry": entry})}
    table = table_of(given | matching)
    for column in (table[key] for key in given | matching):
        if column.gaps.any():
            raise DataError(
                f"{column.first(column.gaps)}, so who could be drawn is unknown. Fill the gap, or "
                "leave the subject out of the cohort."
            )
    is_case = read_events(table["event"], "event={}")
    if not is_case.any():
        raise DataError("event marks no case, so nobody would be drawn. Pass 1 or True for a case.")
    entries = None if entry is None else table["entry"]
    outcome = read_outcome(
        entries, table["time"], is_case, None, table["time"].values.dtype.kind == "m"
    )

    group = np.zeros(len(table), dtype=np.int64)
    for key in matching:
        warn_of_text(table[key])
        group = pd.factorize(group * len(table) + categorise(table[key]).values)[0]
    # The groups lie end to end on one axis of ranks, so that one pass serves them all.
    starts = np.full(len(table), -1.0) if outcome.entry is None else outcome.entry
    distinct, ranks = np.unique(np.append(starts, outcome.time), return_inverse=True)
    start, stop = ranks.reshape(2, -1) + group * len(distinct)
    cases = np.sort(stop[is_case])
    candidates = np.sort(start).searchsorted(cases) - np.sort(stop).searchsorted(cases) - 1

    takes_all = candidates <= controls
    log_passed_over = np.log1p(-controls / np.where(takes_all, np.inf, candidates))
    running = np.pad(np.cumsum([takes_all, log_passed_over], axis=1), ((0, 0), (1, 0)))
    first, last = cases.searchsorted([start, stop], side="right")
    certain, log_never = running[:, last] - running[:, first]
    probability = np.where(is_case | (certain > 0), 1.0, np.abs(np.expm1(log_never)))
    indexed = any(isinstance(values, pd.Series) for values in (given | matching).values())
    return pd.Series(probability, table.index, name="probability") if indexed else probability
