"""The cautions about rows that a fit takes for independent subjects, and that seem not to be."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from stratcoxmiss.data import Bools, Floats, Ints, SurvivalData
from stratcoxmiss.design.wording import count
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.exceptions import EstimatorWarning
from stratcoxmiss.report.convergence import Caution

_SAMPLE_SIZE = 1000


def about_independence(fit: Fit) -> Iterator[Caution]:
    data = fit.problem.full.sample.data
    if data.weights is not None:
        yield from _about_the_weights(fit, data.weights)
    if data.entry is not None:
        yield from (_about_a_missing_id if data.subject is None else _about_recurrence)(fit, data)


def other_methods(fit: Fit) -> str:
    """The check to advise. The other methods take no tilt."""
    return "compare_methods()" + ("" if fit.sample.settings.tilt is None else " on an untilted fit")


def _about_the_weights(fit: Fit, weights: Floats) -> Iterator[Caution]:
    if fit.cov_type == "robust":
        return
    could_be_counts = np.allclose(weights, weights.round(), rtol=1e-9, atol=0)
    if fit.problem.two_phase is not None:
        if could_be_counts:
            yield "The standard errors treat weights= as sampling weights, not as counts.", None
        return
    but = "" if could_be_counts else ", but these are not whole numbers"
    yield (
        f"The standard errors treat weights as counts of identical subjects{but}. For sampling "
        'or propensity weights, use cov_type="robust".',
        None if could_be_counts else EstimatorWarning,
    )


def _about_recurrence(fit: Fit, data: SurvivalData) -> Iterator[Caution]:
    def with_several(events: Bools) -> int:
        assert data.subject is not None
        return int((np.bincount(data.subject[events]) > 1).sum())

    # The other methods do not infer a label from the events.
    if fit.problem.method == "em" and (n := with_several(data.event & ~data.labelled)):
        yield (
            f"Recurrent events in {count(n, 'unlabelled subject')}: if some subjects are simply "
            "more prone to events, the fit takes that for a difference between the strata, and "
            f"robust errors do not mend it. Analyse first events, or see {other_methods(fit)}.",
            EstimatorWarning,
        )
    elif not fit.is_robust and (n := with_several(data.event)):
        yield (
            f"Recurrent events in {count(n, 'subject')}: if some are simply more prone to events, "
            'these standard errors are too small. Use cov_type="robust".',
            EstimatorWarning,
        )


def _about_a_missing_id(fit: Fit, data: SurvivalData) -> Iterator[Caution]:
    grouped = fit.clusters is not None and fit.clusters.max() + 1 < len(data)
    if data.n_strata > 1:
        harm = "each row is being given a stratum of its own. Pass id= when you build the model"
        ends = np.ones(len(data), dtype=bool)
    elif grouped:
        return
    else:
        harm = 'the errors take each for a subject. Pass id=, and use cov_type="robust"'
        # The ordinary Cox model's own errors need no id, unless subjects go on after an event.
        ends = data.event | fit.is_robust
    if rows_continue(data, ends, fit.clusters if grouped else None):
        yield (
            f"Rows follow one another in time, as one subject's would, but {harm}. If they are "
            "different subjects, give each an id of its own.",
            EstimatorWarning,
        )


def rows_continue(data: SurvivalData, ends: Bools, clusters: Ints | None) -> bool:
    """Whether rows begin where rows among `ends` stop, more often than coarse times explain."""
    assert data.entry is not None
    entry, time = data.entry, np.where(ends, data.time, np.nan)
    late = entry > entry.min()
    some = entry[late][:: late.sum() // _SAMPLE_SIZE + 1]
    if not pd.Index(time).isin(some).any():
        return False
    # A row comes straight after the one that it continues, in the table or in its cluster.
    chance = pd.Series(time).value_counts().reindex(entry, fill_value=0).to_numpy() / len(data)
    could = late & (chance > 0)
    orders = [np.arange(len(data))] + ([] if clusters is None else [np.lexsort((entry, clusters))])
    for order in orders:
        follows = entry[order[1:]] == time[order[:-1]]
        if _mostly(follows[could[order[1:]]], chance[could].mean()):
            return True
    # In any order, just as many rows stop at a time as begin there: in all, or with the same W.
    # Counts of unrelated rows agree less than half of the time.
    alike = sum(np.sin(k + 1) * column for k, column in enumerate(data.exog_strata.T))
    for key in (0, 1j * alike):
        cell, cells = pd.factorize(np.append((entry + key)[late], (time + key)[ends]))
        begin, stop = np.split(cell, [late.sum()])
        surplus = np.bincount(begin, minlength=len(cells)) - np.bincount(stop, minlength=len(cells))
        if _mostly(surplus[begin] == 0):
            return True
    return False


def _mostly(signs: Bools, chance: float = 0.0) -> bool:
    """Whether the share is over half way from `chance` to 1, by three standard errors."""
    return bool(signs.sum() > (len(signs) * (1 + chance) + 3 * np.sqrt(len(signs))) / 2)
