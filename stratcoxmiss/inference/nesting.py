"""Whether one model is a special case of another, so that their likelihoods can be compared."""

from dataclasses import replace

import numpy as np

from stratcoxmiss.data import Floats
from stratcoxmiss.design.filling import Filling
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.likelihood.labelling import Labelling, Tilt
from stratcoxmiss.likelihood.likelihood import Likelihood
from stratcoxmiss.likelihood.risksets import sum_by
from stratcoxmiss.likelihood.sample import Sample

_DATA = ("time", "event", "competing", "entry", "allowed", "known_stratum", "subject", "weights")


def why_not_nested(larger: Fit, smaller: Fit) -> str | None:
    big, small = larger.estimator.data, smaller.estimator.data
    these, those = ([np.append(b.value, b.n_levels) for b in d.chain] for d in (big, small))
    alike = big.n_strata == small.n_strata and np.array_equal(these, those, equal_nan=True)
    if len(big) == len(small) and not alike:
        return (
            "they model different variables, or in another order or scale, so they are likelihoods "
            "of different data. Give both the same bars, as the larger fit's summary prints them: "
            "a variable keeps its bar when it leaves the hazard. Or use wald_test()."
        )
    for name in _DATA:
        if not np.array_equal(getattr(big, name), getattr(small, name)):
            return (
                "they use different rows, outcomes, strata or weights. Fit both to the same rows "
                "in the same order; a gap in one covariate drops its row from one fit alone."
            )
    full, restricted = larger.sample, smaller.sample
    if full.settings.one_baseline != restricted.settings.one_baseline:
        return (
            "one has a baseline for each label and the other has one for all, which is no fixed "
            "number of parameters. Use test_proportional_hazards() on the fit with one baseline."
        )
    if not np.array_equal(_windows(full), _windows(restricted)):
        return "they use different windows. Give both the same pooling=."
    if len({(each.settings.efron, each.settings.link.name) for each in (full, restricted)}) > 1:
        return "they differ in ties= or link=."
    if reason := _why_tilts_differ(larger, smaller):
        return reason
    if len(restricted.scaling.units) >= len(full.scaling.units):
        return "the restricted fit must have fewer coefficients. Call it on the larger fit."

    full, restricted = _without_gaps(larger), _without_gaps(smaller)
    one, two = full.everyone, restricted.everyone
    constant = np.ones((int(full.settings.link.ordered), len(one.weights)))
    hazard, other = _hazard_columns(full), _hazard_columns(restricted)
    other[-1] -= hazard[-1]
    pairs = [(hazard[:-1], other), (np.vstack([one.exog_strata, constant]), two.exog_strata)]
    for a, b, (_, spread, _) in zip(one.chain, two.chain, full.scaling.chain, strict=True):
        pairs.append((a.exog.T / spread, b.exog.T / spread))
    if not all(_spans(*pair) for pair in pairs):
        return "the restricted fit has terms that the other lacks. Compare their aic instead."
    return None


def _without_gaps(fit: Fit) -> Sample:
    """Each fit has nodes of its own, so their terms are compared at values that both share."""
    data, fill = fit.estimator.data, fit.estimator.study.fill
    if not data.gaps.any():
        return fit.sample
    assert isinstance(fill, Filling)
    data = replace(data, **vars(fill.with_observed_values()))
    return Likelihood(data, replace(fit.sample.settings, tilt=None)).sample


def _why_tilts_differ(*fits: Fit) -> str | None:
    one, other = (
        deltas and Tilt.of(deltas, Labelling(data, data.subjects()[0]))
        for data, deltas in ((fit.estimator.data, fit.sample.settings.tilt) for fit in fits)
    )
    if not (one or other):
        return None
    if not one or not other or not np.allclose(one.centred, other.centred):
        return "they differ in tilt=, which is an assumption that the data cannot test."
    # An offset in the labelling model shows in the fitted log odds.
    spanned = _spans(one.basis, np.vstack([other.basis, one.offset - other.offset]))
    if not spanned or len(one.basis) != len(other.basis):
        return (
            "under a tilt the model of who has a label is part of the likelihood, and by default "
            "it follows the formula. Give both the same labelling=."
        )
    return None


def _hazard_columns(sample: Sample) -> Floats:
    """The covariates and then the offset, of every row under every label.

    The mean within each baseline is taken out, as the baseline absorbs it.
    """
    n_strata, n_rows = sample.data.n_strata, len(sample.data)
    offset = np.zeros(n_rows) if sample.offset is None else sample.offset
    each = [*sample.everyone.covariates, offset]
    columns = np.array([np.broadcast_to(column, (n_strata, n_rows)) for column in each])
    stratum = sample.data.known_strata[sample.order]
    means = sum_by(stratum, columns, sample.settings.n_known_strata) / np.bincount(stratum).clip(1)
    if sample.settings.one_baseline:
        means = means.mean(axis=1, keepdims=True)
    return (columns - means[..., stratum]).reshape(len(columns), -1)


def _windows(sample: Sample) -> np.ndarray:
    """For each jump, the first jump of its window if that is pooled."""
    timeline = sample.timeline
    return np.where(timeline.pooled, timeline.window_start, -1)[timeline.window]


def _spans(big: Floats, small: Floats) -> bool:
    left = small - np.linalg.lstsq(big.T, small.T, rcond=None)[0].T @ big
    return bool((np.linalg.norm(left, axis=1) <= 1e-6 * (1 + np.linalg.norm(small, axis=1))).all())
