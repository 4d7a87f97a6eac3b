"""Whether one model is a special case of another, so that their likelihoods can be compared."""

import numpy as np

from stratcoxmiss.data import Floats
from stratcoxmiss.likelihood.labelling import Tilt
from stratcoxmiss.likelihood.risksets import sum_by
from stratcoxmiss.likelihood.sample import Sample


def why_not_nested(full: Sample, restricted: Sample) -> str | None:
    big, small = full.data, restricted.data
    for name in ("time", "event", "entry", "allowed", "known_stratum", "subject", "weights"):
        if not np.array_equal(getattr(big, name), getattr(small, name)):
            return (
                "they use different rows, outcomes, strata or weights. Fit both to the same rows "
                "in the same order; a gap in one covariate drops its row from one fit alone."
            )
    if full.settings.one_baseline != restricted.settings.one_baseline:
        return (
            "one has a baseline for each label and the other has one for all, which is no fixed "
            "number of parameters. Use test_proportional_hazards() on the fit with one baseline."
        )
    if not np.array_equal(_windows(full), _windows(restricted)):
        return "they use different windows. Give both the same pooling=."
    if (full.settings.efron, full.settings.link.name) != (
        restricted.settings.efron,
        restricted.settings.link.name,
    ):
        return "they differ in ties= or link=."
    if reason := _why_tilts_differ(full.everyone.tilt, restricted.everyone.tilt):
        return reason
    if len(restricted.scaling.units) >= len(full.scaling.units):
        return "the restricted fit must have fewer coefficients. Call it on the larger fit."

    strata = full.scaling.strata(big.exog_strata)
    if full.settings.link.ordered:
        strata = np.vstack([strata, np.ones(len(big))])
    hazard, other = _hazard_columns(full), _hazard_columns(restricted)
    other[-1] -= hazard[-1]
    if not (
        _spans(hazard[:-1], other) and _spans(strata, restricted.scaling.strata(small.exog_strata))
    ):
        return "the restricted fit has terms that the other lacks. Compare their aic instead."
    return None


def _why_tilts_differ(one: Tilt | None, other: Tilt | None) -> str | None:
    if one is None and other is None:
        return None
    if one is None or other is None or not np.allclose(one.centred, other.centred):
        return "they differ in tilt=, which is an assumption that the data cannot test."
    # An offset in the labelling model shows in the fitted log odds.
    if not (
        len(one.basis) == len(other.basis)
        and _spans(one.basis, np.vstack([other.basis, one.offset - other.offset]))
    ):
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
