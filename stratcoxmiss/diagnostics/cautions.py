"""What a reader must know before trusting a fit. All go in the summary; the grave also warn."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from stratcoxmiss.curves.baselines import last_follow_up
from stratcoxmiss.design import DesignSpec
from stratcoxmiss.design.roles.chain import is_just
from stratcoxmiss.design.wording import as_typed, listed, listing
from stratcoxmiss.diagnostics.convergence import Caution, about_the_maximum
from stratcoxmiss.diagnostics.independence import about_independence, other_methods
from stratcoxmiss.diagnostics.weighting import about_the_weights
from stratcoxmiss.display.names import Names
from stratcoxmiss.estimators.calibration import RegressionCalibration
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.estimators.nodes import NODE_TOLERANCE
from stratcoxmiss.estimators.overview import Overview
from stratcoxmiss.exceptions import EstimatorWarning
from stratcoxmiss.likelihood.chain import Normal, densities

_OUTLIER = 10_000
_FEW_LABELLED = 20
_FEW_EVENTS, _EVENTS_PER_COEFFICIENT = 10, 5
_LATER_EVENTS = 0.1
_FEW_GAPS, _MANY_GAPS = 0.05, 0.25  # Shares of the subjects: by accident, and by design.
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
    yield from _about_the_causes(fit, names.spec)
    if fit.sample.data.copy_of is not None and fit.maximum.converged:
        yield from _about_the_nodes(fit.estimator.study.nodes.error, names.spec)
        yield from _about_the_chain(fit, names.spec)
    yield from about_independence(fit)
    yield from _about_the_method(fit, overview, names.spec)
    yield from _about_the_errors(fit, overview)
    yield from about_the_weights(fit)


def _about_the_covariates(fit: Fit, names: Names) -> Iterator[Caution]:
    scaling, spec, data = fit.sample.scaling, names.spec, fit.estimator.data
    reach = np.append(scaling.hazard.reach, scaling.strata.reach)
    if data.chain:  # The outermost nodes of a skewed number are no values of the data.
        seen = np.hstack([data.exog_under(0), data.exog_strata])
        reach = np.fmin(reach, np.fmax.reduce(seen) - np.fmin.reduce(seen))
    far = reach > _OUTLIER * np.append(scaling.hazard.scale, scaling.strata.scale)
    outlying = list(dict.fromkeys(compress([*spec.hazard_names, *spec.strata_names], far)))
    if outlying:
        yield (
            f"An extreme value in {listing(outlying, str)}, over {_OUTLIER:,} times as far "
            "from the median as is typical: one such row can decide a coefficient by itself. "
            "Check that it is not a code for a gap, or transform the covariate.",
            None,
        )


def _about_the_labels(fit: Fit, overview: Overview, names: Names) -> Iterator[Caution]:
    data, shared = fit.estimator.study.data, fit.sample.settings.one_baseline
    fitted, causes = fit.estimator.data, names.spec.causes
    labelled = fitted.allowed & fitted.labelled[:, None]
    whose = ["", *(f" of the cause {cause.name!r}" for cause in causes)]
    for of, event in zip(whose, fitted.events_by_cause, strict=True):
        eventless = labelled[event].sum(axis=0) == 0
        if eventless.all():
            yield (
                f"No subject with an event{of} has a label, so nothing shows directly how the "
                "hazard depends on it: the estimates rest on the form of the model alone. Check "
                "that the label was not recorded for survivors only, and label some events.",
                EstimatorWarning,
            )
        # With one baseline and only labelled rows, a coefficient that this makes infinite says so.
        elif eventless.any() and not (shared and fitted.labelled.all()):
            what = "its hazard ratio" if shared else "that baseline"
            yield (
                f"No labelled event{of} in {listed(names.strata, eventless)}: {what} is zero or "
                "rests on unlabelled subjects alone, and its interval is not to be trusted. "
                "Consider merging it with a similar stratum.",
                EstimatorWarning,
            )
    censored = ~data.in_any_row(data.any_event)
    # A partly known label tells something too.
    if censored.any() and data.allowed[censored].all():
        yield (
            "Only subjects with an event have a label, so nothing shows directly how common each "
            "stratum is among the censored. The estimates may be far off, and the intervals are "
            "too narrow. Label a sample of the censored subjects.",
            EstimatorWarning,
        )
    few = np.less(overview.labelled_subjects, _FEW_LABELLED)
    if few.any() and not fit.estimator.drops_gaps and not data.labelled.all():
        yield (
            f"Fewer than {_FEW_LABELLED} labelled subjects in {listed(names.strata, few)}: the "
            "large-sample intervals for its hazard and its stratum model may be too narrow.",
            None,
        )


def _about_the_baselines(fit: Fit, overview: Overview, names: Names) -> Iterator[Caution]:
    """These need a baseline for each label, and the windows that tie them together."""
    timeline, last = fit.sample.timeline, last_follow_up(fit, labelled=True).max(axis=0)
    early = np.array([(timeline.when.time > end).mean() > _LATER_EVENTS for end in last])
    if early.any():
        rests = "" if fit.estimator.data.labelled.all() else "rests on unlabelled subjects, or "
        yield (
            f"Follow-up of the labelled subjects ends early in {listed(names.strata, early)}, "
            f"at {listing(last[early].tolist(), '{:.4g}'.format)}. Beyond that, a curve "
            f"{rests}runs flat for want of data.",
            None,
        )
    alone = int(timeline.unlabelled_events[timeline.labelled_events == 0].sum())
    unlabelled = int(timeline.unlabelled_events.sum())
    if not timeline.labelled_events.any():
        return  # No choice of windows would help.
    if alone and fit.sample.settings.pooling == "none":
        yield (
            f'With pooling="none", {alone:,} unlabelled events have no labelled event at their '
            "time, and each is given wholly to one stratum. That makes the stratum model and the "
            'baselines inconsistent: more data will not remove the bias. Use pooling="auto".',
            EstimatorWarning,
        )
    elif alone > max(0.1 * unlabelled, 2):
        yield (
            f"{alone:,} of the {unlabelled:,} unlabelled events lie in windows "
            "with no labelled event, where the strata's hazards can hardly be told apart. "
            "Expect bias. Use fewer windows (pooling=), or fewer always-known strata.",
            EstimatorWarning,
        )


def _about_the_known_strata(fit: Fit, overview: Overview) -> Iterator[Caution]:
    # Each baseline that subjects with gaps share adds a little bias, and the errors shrink with
    # the root of the events. In simulations the bias in standard errors was 1 to 4 times this.
    count = fit.sample.settings.n_known_per_cause
    share = overview.unlabelled_subjects / overview.subjects
    if fit.estimator.infers_gaps and (count - 1) * share > 0.25 * np.sqrt(overview.events):
        yield (
            f"Too many always-known strata ({count:,}, for {overview.events:,} events) to fit "
            "with missing values: each has baselines of its own, and the estimates may be biased "
            "by half a standard error or more. Merge them, enter them as covariates, or see "
            f"{other_methods(fit)}.",
            EstimatorWarning,
        )


def _about_the_causes(fit: Fit, spec: DesignSpec) -> Iterator[Caution]:
    if spec.mixed_status and not spec.causes and not fit.estimator.study.data.complete.all():
        yield (
            f"Several values of {spec.mixed_status} count as censoring. If one is a competing "
            "event, name it in competing=: where a variable with gaps acts on that event too, "
            "taking it for censoring biases the hazard ratios.",
            None,
        )
    for cause, event in zip(spec.causes, fit.estimator.data.events_by_cause[1:], strict=True):
        if event.sum() < max(_FEW_EVENTS, _EVENTS_PER_COEFFICIENT * len(cause.terms.names)):
            yield (
                f"The cause {cause.name!r} has few events ({event.sum()}) for its model, so its "
                "intervals are rough. Give it fewer terms after a ~, or merge it with another.",
                None,
            )


def _about_the_nodes(error: float, spec: DesignSpec) -> Iterator[Caution]:
    if error <= NODE_TOLERANCE:
        return
    numbers = [each for each in spec.chain if each.levels is None and each.n_gaps]
    curved = {
        term.name: True
        for term in (factor.expression for terms in spec.all_terms for factor in terms.factors)
        if any(e.key in term.columns and not is_just(term, e.key, e.scale) for e in numbers)
    }
    likely = [name for name in curved if set(name) & set("<>")] or [*curved] or ["a strong effect"]
    doubt = f"twice the nodes move a hazard coefficient by {error:.2g} of its standard error"
    yield (
        f"The integrals over the gaps are rough: {doubt if error > 0 else 'finer ones failed'}. "
        f'Suspect {listing(likely, str)}. Use smoother terms, or compare with method="raked".',
        EstimatorWarning,
    )


def _about_the_chain(fit: Fit, spec: DesignSpec) -> Iterator[Caution]:
    data, sample = fit.estimator.data, fit.sample
    ended = data.in_any_row(data.any_event)
    params = fit.state.theta[: sample.scaling.n_reported][-sum(b.n_params for b in data.chain) :]
    models, known = densities(sample.everyone.chain, params), 1.0 * ~data.gaps
    for one, other in np.argwhere(np.triu(known.T @ known == 0))[:1]:
        yield (
            f"No subject has both {spec.chain[one].variable} and {spec.chain[other].variable}, so "
            "nothing shows how they go together, nor tells their effects apart. Leave one out.",
            EstimatorWarning,
        )
    for each, model, gaps in zip(spec.chain, models, data.gaps.T, strict=True):
        if not ended.all() and (gaps[ended].all() or gaps[~ended].all()):
            yield (
                f"{each.variable} is known only {'without' if gaps[ended].all() else 'with'} an "
                "event, so its effect rests on the form of the model. Measure some of the others.",
                EstimatorWarning,
            )
        if not isinstance(model, Normal) or gaps.mean() < _FEW_GAPS:
            continue
        # Gaps that follow the outcome skew the observed residuals; their posteriors undo that.
        seen, cubic = len(sample.real_weights) - each.n_gaps, model.residual**3 - 3 * model.residual
        skew, better = (fit.state.counts @ cubic).sum() / (seen * sample.unit), None
        if skew < 0 and each.scale:
            better = as_typed(each.variable)
        elif skew > 0 and not each.scale and each.low >= 0:
            better = f"np.{'log' if each.low else 'log1p'}({as_typed(each.variable)})"
        # A normal sample's skewness has the variance 6/n. With no remedy at hand, allow more.
        if abs(skew) > max(1 if better else 2, 4 * np.sqrt(6 / seen)):
            remedy = f"Try normal({better})" if better else "Transform it in the data"
            yield (
                f"{each.name} is far from normal (its residuals' skewness is {skew:.1f}), which "
                f'can bias the hazard ratios. {remedy}, or method="raked", which allows for it.',
                None,
            )


def _about_the_method(fit: Fit, overview: Overview, spec: DesignSpec) -> Iterator[Caution]:
    left_out = len(fit.estimator.study.data) - overview.rows
    if left_out and fit.estimator.drops_gaps:
        rows, what = ("incomplete", "gap") if fit.sample.data.chain else ("unlabelled", "label")
        yield (
            f"Complete cases: {left_out:,} {rows} rows are left out. The estimates are biased "
            f"if having a {what} depends on the outcome. See compare_methods().",
            None,
        )
    if spec.chain and not fit.estimator.has_likelihood:
        data, names = fit.estimator.study.data, [spec.label_name, *(e.variable for e in spec.chain)]
        shares = np.column_stack([~data.labelled, data.gaps]).mean(axis=0)
        if shares.max() > _MANY_GAPS and (few := (shares > 0) & (shares < _FEW_GAPS)).any():
            yield (
                f"Few subjects lack {listed(list(map(str, names)), few)}. This method makes no use "
                "of a modelled variable in the unmeasured: better drop those rows, and its bar.",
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
        n_params = len(fit.params) - sum(bar.n_params for bar in fit.sample.data.chain)
        grave = overview.clusters < _TOO_FEW_CLUSTERS or overview.clusters <= n_params
        yield (
            f"Robust errors from only {overview.clusters} clusters tend to be too small. "
            "Compare them with bootstrap().",
            EstimatorWarning if grave else None,
        )
