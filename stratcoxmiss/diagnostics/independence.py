"""The cautions about rows that a fit takes for independent subjects, and that seem not to be."""

from collections.abc import Iterator

import numpy as np

from stratcoxmiss.data import Bools, Floats, SurvivalData
from stratcoxmiss.design.roles.subjects import rows_continue
from stratcoxmiss.design.wording import count
from stratcoxmiss.diagnostics.convergence import Caution
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.exceptions import EstimatorWarning


def about_independence(fit: Fit) -> Iterator[Caution]:
    data = fit.estimator.study.data
    if data.weights is not None:
        yield from _about_case_weights(fit, data.weights)
    if data.entry is not None:
        yield from (_about_a_missing_id if data.subject is None else _about_recurrence)(fit, data)


def other_methods(fit: Fit) -> str:
    """The check to advise. The other methods take no tilt."""
    return "compare_methods()" + ("" if fit.sample.settings.tilt is None else " on an untilted fit")


def _about_case_weights(fit: Fit, weights: Floats) -> Iterator[Caution]:
    if fit.cov_type == "robust":
        return
    could_be_counts = np.allclose(weights, weights.round(), rtol=1e-9, atol=0)
    if fit.estimator.units(None) is not None:
        if could_be_counts:
            yield "The standard errors treat weights= as sampling weights, not as counts.", None
        return
    but = "" if could_be_counts else ", but these are not whole numbers"
    yield (
        f"The standard errors treat weights as counts of identical subjects{but}. For sampling "
        'or propensity weights, use cov_type="robust".',
        None if could_be_counts else EstimatorWarning,
    )


def _followed_further(data: SurvivalData, events: Bools) -> int:
    return len(np.unique(data.subjects()[1][events & (data.time < data.exit_times())]))


def _about_recurrence(fit: Fit, data: SurvivalData) -> Iterator[Caution]:
    def with_several(events: Bools) -> int:
        assert data.subject is not None
        return int((np.bincount(data.subject[events]) > 1).sum())

    events, who = data.any_event, "incomplete" if data.chain else "unlabelled"
    if len(data.events_by_cause) > 1 and (n := _followed_further(data, events)):
        yield (
            f"Follow-up goes on after an event in {count(n, 'subject')}, but a competing cause is "
            "one that ends it: the incidences would not be those of the first event. End each "
            "subject's rows at the first event of any cause.",
            EstimatorWarning,
        )
    # The other methods do not infer what is missing from the events.
    if fit.estimator.infers_gaps and (n := with_several(events & ~data.complete)):
        yield (
            f"Recurrent events in {count(n, f'{who} subject')}: if some subjects are simply more "
            "prone to events, the fit puts that down to the values that they lack, and robust "
            f"errors do not mend it. Analyse first events, or see {other_methods(fit)}.",
            EstimatorWarning,
        )
    elif not fit.is_robust and (n := with_several(events)):
        yield (
            f"Recurrent events in {count(n, 'subject')}: if some are simply more prone to events, "
            'these standard errors are too small. Use cov_type="robust".',
            EstimatorWarning,
        )


def _about_a_missing_id(fit: Fit, data: SurvivalData) -> Iterator[Caution]:
    grouped = fit.clusters is not None and fit.clusters.max() + 1 < len(data)
    if data.n_strata > 1 or data.chain:
        own = "modelled values" if data.chain else "a stratum"
        harm = f"each row is being given {own} of its own. Pass id= when you build the model"
        ends = np.ones(len(data), dtype=bool)
    elif grouped:
        return
    else:
        harm = 'the errors take each for a subject. Pass id=, and use cov_type="robust"'
        # The ordinary Cox model's own errors need no id, unless subjects go on after an event.
        ends = data.any_event | fit.is_robust
    if rows_continue(data.entry, data.time[ends]):
        yield (
            f"Rows follow one another in time, as one subject's would, but {harm}. If they are "
            "different subjects, give each an id of its own.",
            EstimatorWarning,
        )
    elif not data.complete.all():
        yield "Each row is taken for a subject. If some rows continue others, pass id=.", None
