"""What a reader must know about label weights: who has no stand-in, and how they came out."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, compress
from typing import Any

import numpy as np
from scipy import special

from stratcoxmiss.data import Floats, Ints, SurvivalData
from stratcoxmiss.design import Design, DesignSpec
from stratcoxmiss.design.wording import count, listing
from stratcoxmiss.diagnostics.convergence import Caution
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.estimators.two_phase import Weighted
from stratcoxmiss.exceptions import DataError, EstimatorWarning
from stratcoxmiss.inference.added_terms import FEW_LABELLED_EVENTS, MAX_KNOWN_STRATA
from stratcoxmiss.likelihood.labelling import (
    Labelling,
    default_terms,
    label_free,
    labelling_columns,
    later_events,
    model_columns,
)

# Weights dominate if they leave this share of the labelled subjects' worth, or if one subject
# carries this share of them all.
_LEAST_EFFICIENCY = 0.25
_LARGEST_SHARE = 0.1
_LEVEL = 0.001


def _measured(data: SurvivalData) -> str:
    return "fully measured" if data.chain else "labelled"


def _event_names(data: SurvivalData, spec: DesignSpec) -> list[str]:
    name, others = spec.event_name, [cause.event.name for cause in spec.causes]
    later = [f"{name} after tau"] * len(later_events(data))
    return [name + " by tau" * len(later), *others, *later]


def labelling_names(data: SurvivalData, spec: DesignSpec) -> list[str]:
    """The names of the rows of `labelling_columns`."""
    if data.exog_labelling is not None:
        return spec.labelling_names or []
    names = [spec.strata_names, spec.hazard_names, *(each.terms.names for each in spec.chain)]
    return [*_event_names(data, spec), *chain(*map(compress, names, default_terms(data)))]


def _model_terms(data: SurvivalData, spec: DesignSpec) -> dict[str, Floats]:
    """The columns of each term of the models that is known for everyone."""
    (strata, hazard, *bars), found = model_columns(data), {}
    hazard = np.where(label_free(data)[:, None], hazard, np.nan)
    models = [spec.strata, *spec.hazards, *(each.terms for each in spec.chain)]
    blocks = [strata, *(hazard[own] for own in spec.cause_columns), *bars]
    for model, columns in zip(models, blocks, strict=True):
        for term, own in model.terms.items():
            if term != "Intercept" and not np.isnan(columns[own]).any():
                found[term] = columns[own]
    return found


def labelling_terms(data: SurvivalData, spec: DesignSpec) -> str:
    """The labelling model, as the user gave it or as it is by default."""
    if data.exog_labelling is not None:
        return spec.labelling or " + ".join(labelling_names(data, spec)) or "1"
    terms = _model_terms(data, spec) if data.sampling is None else {}
    return " + ".join(dict.fromkeys([*_event_names(data, spec), *terms]))


def nobody_labelled(design: Design, rows: Ints) -> DataError:
    """The error for the subjects at `rows`, with what they have in common."""
    data, spec = design.data, design.spec
    own = labelling_columns(data, rows)
    shared = zip(labelling_names(data, spec), own[:, 0], np.ptp(own, axis=1) == 0, strict=True)
    group = [f"{name} = {value:g}" for name, value, same in shared if same and name != "Intercept"]
    stratum = data.known_stratum
    if stratum is not None and not data.complete[stratum == stratum[rows[0]]].any():
        assert spec.known_levels is not None
        group = [f"{spec.known_name} = {spec.known_levels[stratum[rows[0]]]}"]
    return DataError(
        f"Nobody is {_measured(data)} among {count(len(rows), 'subject')}"
        f"{' with ' * bool(group)}{listing(group, str)}, first in rows "
        f"{listing(design.index[rows[:3]].tolist())}, so no weight can stand for them. "
        'Merge that group with another, leave it out of the cohort, or use method="em". If it '
        "has gaps by chance alone, leave its term out of labelling=."
    )


def _predictors(data: SurvivalData, candidates: dict[str, Any]) -> list[str]:
    """Which sets of columns add to the labelling model, by likelihood-ratio tests; best first."""
    first_rows, terms = data.subjects()[0], labelling_columns(data, np.arange(len(data)))
    if data.sampling is not None:
        first_rows = first_rows[data.sampling[first_rows] < 1]
        data = replace(data, sampling=None, labelling_offset=special.logit(data.sampling))
    if not first_rows.size:
        return []

    def fitted(*more: Floats) -> Labelling:
        return Labelling(replace(data, exog_labelling=np.vstack([terms, *more]).T), first_rows)

    narrow, found = fitted(), {}
    inflation = np.mean(narrow.weights**2)  # of the statistic, by uneven weights
    for name, columns in candidates.items():
        wide = fitted(columns)
        gain, df = 2 * (wide.llf - narrow.llf) / inflation, len(wide.basis) - len(narrow.basis)
        if df > 0 and gain > special.chdtri(df, _LEVEL / len(candidates)):
            found[name] = gain - df
    return sorted(found, key=lambda name: -found[name])


def missed_by_labelling(data: SurvivalData, spec: DesignSpec) -> str:
    """In words, what the model knows that predicts a gap beyond the labelling model; or ""."""
    events, last = np.array([*map(data.in_any_row, data.events_by_cause)]), data.exit_times()
    outcome = np.vstack([events, last, events * last])
    candidates = {"the event or its time (the event, the time and their product)": outcome}
    if data.later_event is not None:
        candidates["events after tau"] = data.later_event
    if (stratum := data.known_stratum) is not None and stratum.max() < MAX_KNOWN_STRATA:
        candidates["the always-known stratum"] = stratum == np.unique(stratum)[:, None]
    if data.exog_labelling is not None or data.sampling is not None:
        candidates |= _model_terms(data, spec)
    return " and on ".join(_predictors(data, candidates)[:3])


def _about_the_count(data: SurvivalData, sampling: Floats) -> Iterator[Caution]:
    first_rows = data.subjects()[0]
    chance, weights = sampling[first_rows], data.case_weights[first_rows]
    foreseen, found = weights @ chance, weights @ data.complete[first_rows]
    if abs(found - foreseen) > weights.max() + 5 * np.sqrt(weights**2 @ (chance * (1 - chance))):
        yield (
            f"sampling= foresees {foreseen:,.0f} {_measured(data)} subjects, but there are "
            f"{found:,.0f}. Give each subject's chance of being so, allowing for any who were "
            "drawn and not measured; or leave it out, and it is estimated.",
            EstimatorWarning,
        )


def about_the_sampling(fit: Fit, spec: DesignSpec) -> Iterator[Caution]:
    """Whether the fit allows for all that decided who was measured."""
    estimator, data = fit.estimator, fit.estimator.study.data
    if data.sampling is not None and not data.complete.all():
        yield from _about_the_count(data, data.sampling)
    if data.complete.all():
        unweighted = isinstance(estimator, Weighted) and data.weights is None
        if unweighted if data.sampling is None else data.sampling.min() < 1:
            yield (
                "No subject has a gap, so there is nobody for the measured to stand for. If this "
                "table holds only a second phase, such as cases and a subcohort, the estimates are "
                "biased. Give the whole cohort, with gaps for those not measured; or pass the "
                'inverse probabilities of sampling as weights=, with cov_type="robust".',
                EstimatorWarning,
            )
    elif not isinstance(estimator, Weighted):
        # The likelihood allows for whatever it sees, and that is nothing after tau.
        blind = replace(data, later_event=None, exog_labelling=None, labelling_offset=None)
        if data.later_event is not None and _predictors(blind, {"": data.later_event}):
            yield (
                "Who has a gap depends on events after tau, which this fit does not see, so it is "
                'biased. Leave out tau=, or use method="raked" with the event in labelling=.',
                EstimatorWarning,
            )
    elif missed := missed_by_labelling(data, spec):
        model = "the labelling model" if data.sampling is None else "sampling="
        yield (
            f"Who has a gap depends on {missed} in a way that {model} misses, so these estimates "
            "and their curves may be badly biased. Add that to labelling=, or compare with "
            'method="em", which needs no such model.',
            EstimatorWarning,
        )


def about_the_weights(fit: Fit) -> Iterator[Caution]:
    if not isinstance(estimator := fit.estimator, Weighted):
        return
    found, data, two_phase = estimator.describe(), estimator.study.data, estimator.phase
    stratum, measured = data.known_strata, _measured(data)
    if lost := np.setdiff1d(stratum[data.event], stratum[data.event & data.complete]).size:
        yield (
            f"In {lost:,} of the always-known strata no event is {measured}, so their baselines "
            'are zero and survival is overstated. Merge strata, or use method="em".',
            EstimatorWarning,
        )
    if found["n_auxiliaries"] < found["n_wanted"]:
        yield (
            f"No weights balance all {found['n_wanted']} auxiliary variables, so these balance "
            f"only the first {found['n_auxiliaries']}, and the estimates are less precise. "
            f"Too few may be {measured} for so many terms, or the labelling model may be wrong.",
            EstimatorWarning,
        )
    weights = two_phase.weights[two_phase.weights > 0]
    # Those sure to be labelled, such as the cases of a case-cohort study, are no sample.
    sampled = two_phase.weights[(two_phase.weights > 0) & ~two_phase.certain]
    uneven = sampled.sum() ** 2 < _LEAST_EFFICIENCY * sampled.size * (sampled @ sampled)
    share = weights.max() / weights.sum()
    if uneven or share > max(_LARGEST_SHARE, 3 / weights.size):
        yield (
            f"A few label weights dominate: one subject stands for {weights.max():.3g}, "
            f"which is {share:.1%} of the cohort. The intervals may be too narrow. See "
            'label_weights(), simplify labelling=, or compare with method="em".',
            EstimatorWarning,
        )
    if sampled.size and found["effective_events"] < FEW_LABELLED_EVENTS:
        yield (
            f"The {measured} events are worth only {found['effective_events']:.0f} of equal "
            "weight. With so few, the intervals tend to be too narrow, more so unless raked.",
            None,
        )
    if partly := int((~data.labelled & ~data.allowed.all(axis=1)).sum()):
        yield (
            f"The weights treat {count(partly, 'row')} with a partly known label as unlabelled.",
            None,
        )
