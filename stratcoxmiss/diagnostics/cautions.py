"""What a reader must know before trusting a fit. All go in the summary; the grave also warn."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from stratcoxmiss.curves.baselines import last_follow_up
from stratcoxmiss.data import SurvivalData
from stratcoxmiss.design.wording import listed, listing
from stratcoxmiss.diagnostics.convergence import Caution, about_the_maximum
from stratcoxmiss.diagnostics.independence import about_independence, other_methods
from stratcoxmiss.diagnostics.weighting import about_the_weights
from stratcoxmiss.display.names import Names
from stratcoxmiss.estimators.calibration import RegressionCalibration
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.estimators.overview import Overview
from stratcoxmiss.exceptions import EstimatorWarning

_OUTLIER = 10_000
_FEW_LABELLED = 20
_LATER_EVENTS = 0.1
_FEW_CLUSTERS = 50
_TOO_FEW_CLUSTERS = 10


def cautions(fit: Fit, overview: Overview, names: Names) -> Iterator[Caution]:
    yield from about_the_maximum(fit, names)
    yield from _about_the_covariates(fit, names)
    if fit.estimator.data.n_strata > 1:
        yield from _about_the_labels(fit, overview, names)
        if not fit.sample.settings.one_baseline:
            yield from _about_the_baselines(fit, overview, names)
        yield from _about_the_known_strata(fit, overview)
    yield from about_independence(fit)
    yield from _about_the_method(fit, overview)
    yield from _about_the_errors(fit, overview)
    yield from about_the_weights(fit)


def _about_the_covariates(fit: Fit, names: Names) -> Iterator[Caution]:
    scaling, spec = fit.sample.scaling, names.spec
    parts = (scaling.hazard, spec.hazard_names), (scaling.strata, spec.strata_names)
    outlying = {
        name: True
        for part, columns in parts
        for name in compress(columns, part.reach > _OUTLIER * part.scale)
    }
    if outlying:
        yield (
            f"An extreme value in {listing(list(outlying), str)}, over {_OUTLIER:,} times as far "
            "from the median as is typical: one such row can decide a coefficient by itself. "
            "Check that it is not a code for a gap, or transform the covariate.",
            None,
        )


def _about_the_labels(fit: Fit, overview: Overview, names: Names) -> Iterator[Caution]:
    data, shared = fit.estimator.study.data, fit.sample.settings.one_baseline
    eventless = np.equal(overview.labelled_events, 0)
    if eventless.all():
        yield (
            "No subject with an event has a label, so nothing shows directly how the hazard "
            "depends on it: the estimates rest on the form of the model alone. Check that the "
            "label was not recorded for survivors only, and label a sample of the events.",
            EstimatorWarning,
        )
    elif _only_events_are_labelled(data):
        yield (
            "Only subjects with an event have a label, so nothing shows directly how common each "
            "stratum is among the censored. The estimates may be far off, and the intervals are "
            "too narrow. Label a sample of the censored subjects.",
            EstimatorWarning,
        )
    # With one baseline and only labelled rows, a coefficient that this makes infinite says so.
    if eventless.any() and not eventless.all() and (_shares_out(fit) or not shared):
        what = "its hazard ratio" if shared else "that baseline"
        yield (
            f"No labelled event in {listed(names.strata, eventless)}: {what} is zero or rests on "
            "unlabelled subjects alone, and its interval is not to be trusted. Consider merging "
            "it with a similar stratum.",
            EstimatorWarning,
        )
    few = np.less(overview.labelled_subjects, _FEW_LABELLED)
    if few.any() and not fit.estimator.drops_gaps and not data.labelled.all():
        yield (
            f"Fewer than {_FEW_LABELLED} labelled subjects in {listed(names.strata, few)}: the "
            "large-sample intervals for its hazard and its stratum model may be too narrow.",
            None,
        )


def _shares_out(fit: Fit) -> bool:
    return not fit.estimator.data.labelled.all()


def _only_events_are_labelled(data: SurvivalData) -> bool:
    has_event = data.subject_has_event
    # A partly known label tells something too.
    return bool(not has_event.all() and data.allowed[~has_event].all())


def _about_the_baselines(fit: Fit, overview: Overview, names: Names) -> Iterator[Caution]:
    """These need a baseline for each label, and the windows that tie them together."""
    timeline, last = fit.sample.timeline, last_follow_up(fit, labelled=True).max(axis=0)
    early = np.array([(timeline.when.time > end).mean() > _LATER_EVENTS for end in last])
    if early.any():
        rests = "rests on unlabelled subjects, or " if _shares_out(fit) else ""
        yield (
            f"Follow-up of the labelled subjects ends early in {listed(names.strata, early)}, "
            f"at {listing(last[early].tolist(), '{:.4g}'.format)}. Beyond that, a curve "
            f"{rests}runs flat for want of data.",
            None,
        )
    alone = int(timeline.unlabelled_events[timeline.labelled_events == 0].sum())
    if not any(overview.labelled_events):
        return  # No choice of windows would help.
    if alone and fit.sample.settings.pooling == "none":
        yield (
            f'With pooling="none", {alone:,} unlabelled events have no labelled event at their '
            "time, and each is given wholly to one stratum. That makes the stratum model and the "
            'baselines inconsistent: more data will not remove the bias. Use pooling="auto".',
            EstimatorWarning,
        )
    elif alone > max(0.1 * overview.unlabelled_events, 2):
        yield (
            f"{alone:,} of the {overview.unlabelled_events:,} unlabelled events lie in windows "
            "with no labelled event, where the strata's hazards can hardly be told apart. "
            "Expect bias. Use fewer windows (pooling=), or fewer always-known strata.",
            EstimatorWarning,
        )


def _about_the_known_strata(fit: Fit, overview: Overview) -> Iterator[Caution]:
    # Each baseline that unlabelled subjects share adds a little bias, and the errors shrink with
    # the root of the events. In simulations the bias in standard errors was 1 to 4 times this.
    count = fit.sample.settings.n_known_strata
    share = overview.unlabelled_subjects / overview.subjects
    if fit.estimator.infers_gaps and (count - 1) * share > 0.25 * np.sqrt(overview.events):
        yield (
            f"Too many always-known strata ({count:,}, for {overview.events:,} events) to fit "
            "with missing labels: each has baselines of its own, and the estimates may be biased "
            "by half a standard error or more. Merge them, enter them as covariates, or see "
            f"{other_methods(fit)}.",
            EstimatorWarning,
        )


def _about_the_method(fit: Fit, overview: Overview) -> Iterator[Caution]:
    left_out = len(fit.estimator.study.data) - overview.rows
    if left_out and fit.estimator.drops_gaps:
        yield (
            f"Complete cases: {left_out:,} unlabelled rows are left out. The estimates are biased "
            "if having a label depends on the outcome. See compare_methods().",
            None,
        )
    if isinstance(fit.estimator, RegressionCalibration):
        yield (
            "Regression calibration is biased even in large samples, and maximises no likelihood. "
            "Its sandwich errors describe the spread around the biased value.",
            None,
        )


def _about_the_errors(fit: Fit, overview: Overview) -> Iterator[Caution]:
    if fit.cov_type == "operator":
        yield (
            'cov_type="operator" is the matrix as the article prints it. It is not the variance: '
            "its intervals are mostly too narrow, and they change when a covariate is shifted. "
            'Publish those of cov_type="observed".',
            EstimatorWarning,
        )
    if overview.clusters is not None and overview.clusters < _FEW_CLUSTERS:
        grave = overview.clusters < _TOO_FEW_CLUSTERS or overview.clusters <= len(fit.params)
        yield (
            f"Robust errors from only {overview.clusters} clusters tend to be too small. "
            "Compare them with bootstrap().",
            EstimatorWarning if grave else None,
        )
