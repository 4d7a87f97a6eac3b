"""Draw a cohort from a user's description of it."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from stratcoxmiss.arguments import check_choice, check_count
from stratcoxmiss.data import Floats
from stratcoxmiss.likelihood.links import LINKS, Link
from stratcoxmiss.simulate.measurement import draw_controls, log_odds_of_gap, with_mean
from stratcoxmiss.simulate.population import Population
from stratcoxmiss.simulate.truth import Cohort


def cohort(
    n: int,
    *,
    n_strata: int = 2,
    unlabelled: float = 0.5,
    mechanism: str = "random",
    tilt: Mapping[int, float] | None = None,
    beta: Sequence[float] = (0.5, -0.7),
    treatment: float | None = None,
    interactions: Sequence[float] | None = None,
    label_effects: Sequence[float] | None = None,
    surrogates: Sequence[float] = (1.0,),
    confounding: float = 0.5,
    link: str = "logit",
    prevalence: Sequence[float] | None = None,
    shapes: Sequence[float] | None = None,
    scales: Sequence[float] | None = None,
    follow_up: float = 3.0,
    time_step: float | None = None,
    markers: Sequence[float] = (),
    skewed: bool = False,
    factors: Sequence[float] = (),
    terms: Mapping[str, float] | None = None,
    competing: Mapping[str, float] | None = None,
    competing_rate: float = 0.3,
    subcohort: float | None = None,
    controls: int | None = None,
    matching_groups: int = 1,
    seed: int | np.random.Generator | None = None,
) -> Cohort:
    """Draw a cohort with Weibull baselines and independent standard normal covariates.

    Parameters
    ----------
    n : int
        The number of subjects.
    n_strata : int
        At least 2; or 1 for no label, if there are markers or factors.
    unlabelled : float
        The expected share of subjects with no label, and with a gap in each marker and factor.
    mechanism : {"random", "covariates", "outcome", "cause"}
        The log odds of having no label are constant; rise by 1 with each unit of the first
        surrogate and of ``x1``; are lower by 2 after an event; or are also lower by 1 after the
        competing cause. Each marker and factor is hidden by the same rule, independently.
    tilt : dict, optional
        Added to those log odds for the labels that it names, which are then missing not at
        random. Pass the same to the fit.
    beta : sequence of float
        The log hazard ratios of ``x1, x2, …``.
    treatment : float, optional
        The log hazard ratio of ``trt``, which is 0 or 1 at the toss of a coin.
    interactions : sequence of float, optional
        What each label from the second on adds to `treatment`.
    label_effects : sequence of float, optional
        The log hazard ratio of each label from the second on. All labels then share one baseline,
        and `shapes` and `scales` take one value.
    surrogates : sequence of float
        The effects of ``w1, w2, …`` on the log odds of the last stratum against the first. The
        strata between get even steps. Under an ordered link, the slopes.
    confounding : float
        The same for ``x1``, and for each marker and factor.
    link : {"logit", "ordered-logit", "ordered-probit"}
        The stratum model. Pass the same to the fit.
    prevalence : sequence of float, optional
        The strata's shares where all covariates are zero; by default equal.
    shapes, scales : sequence of float, optional
        Λ_k(t) = (t / scale_k) ** shape_k. By default the shapes run from 0.7 to 2 and the scales
        from 2 to 1, so that the hazards cross.
    follow_up : float
        Censoring times are uniform between 0 and this.
    time_step : float, optional
        Record times as at visits this far apart, which makes ties: an event at the next visit,
        and censoring at the one before. A subject who is never seen again is censored at 0.
    markers, factors : sequence of float
        The log hazard ratios of numbers ``z1, z2, …`` and of factors ``f1, f2, …`` (1 or 2), which
        have gaps. A marker is normal with variance 1, and a factor logistic, with the slopes
        `surrogates`, and `confounding` for ``x1`` and for each of these that follows.
    skewed : bool
        Each marker is exp(half that normal value). The hazard is log-linear in the marker itself.
    terms : dict, optional
        More log hazard ratios, by name: ``"x1:z1"``, ``"I(z1 ** 2)"``, ``"z1:C(f1)[T.2]"``, or
        ``"np.log(z1)"`` if `skewed`.
    competing : dict, optional
        A competing cause's log hazard ratios, as in ``{"x1": 0.3, "C(S)[T.2]": 1}``. Its other
        terms have no effect. Where the label is a stratum, its effect is part of the baselines.
    competing_rate : float
        That cause's constant baseline hazard.
    subcohort : float, optional
        Draw a case-cohort sample: those with the event, and each other subject with this
        probability. A sample has the label, markers and factors, and nobody else has any, so
        `unlabelled` and `mechanism` play no part.
    controls : int, optional
        Draw a nested case-control sample, with this many for each event. The few whom no case could
        draw are measured too, with probability 1.
    matching_groups : int
        Match the controls on this many equally large groups of ``x1``.
    seed : int or Generator, optional
        The source of randomness.

    Returns
    -------
    Cohort

    Examples
    --------
    >>> from stratcoxmiss import StratifiedCox, simulate
    >>> truth = simulate.cohort(2000, unlabelled=0.8, seed=1)
    >>> res = StratifiedCox.from_formula(truth.formula, truth.data).fit()
    >>> bool(((res.params - truth.params).abs() < 3 * res.bse).all())
    True
    >>> simulate.cohort(100, treatment=0.2, interactions=[-0.8], label_effects=[0.7]).formula
    'Surv(time, event) ~ x1 + x2 + trt + C(S) + trt:C(S) | S ~ w1 + x1'
    >>> simulate.cohort(100, n_strata=1, markers=[0.4], skewed=True, controls=2).formula
    'Surv(time, event) ~ x1 + x2 + z1 | normal(np.log(z1)) ~ w1 + x1'
    """
    check_count("n", n, 1)
    check_count("n_strata", n_strata, 1 if len(markers) or len(factors) else 2)
    check_choice("mechanism", mechanism, ("random", "covariates", "outcome", "cause"))
    check_choice("link", link, LINKS)
    if not 0 <= unlabelled < 1:
        raise ValueError(f"unlabelled must be at least 0 and below 1; got {unlabelled!r}.")
    if not (len(beta) and len(surrogates)):
        raise ValueError("beta and surrogates each need a value; 0 means no effect.")
    if not (follow_up > 0 and competing_rate > 0 and (time_step is None or time_step > 0)):
        raise ValueError("follow_up, competing_rate and time_step must be positive.")
    if interactions is not None and treatment is None:
        raise ValueError("interactions need treatment=, a log hazard ratio, which may be 0.")
    check_count("matching_groups", matching_groups, 1)
    if subcohort is not None and not 0 < subcohort <= 1:
        raise ValueError(f"subcohort must be above 0 and at most 1; got {subcohort!r}.")
    if (subcohort is not None) + (controls is not None) + bool(tilt) > 1:
        raise ValueError("subcohort, controls and tilt each decide who is measured. Pass one.")
    if controls is None and matching_groups > 1:
        raise ValueError("matching_groups needs controls, the number to draw for each case.")
    deltas = _deltas({} if tilt is None else tilt, n_strata)
    n_baselines = n_strata if label_effects is None else 1
    shares = _by_stratum("prevalence", prevalence, np.ones(n_strata))
    shape = _by_stratum("shapes", shapes, np.geomspace(0.7, 2, n_baselines))
    scale = _by_stratum("scales", scales, np.geomspace(2, 1, n_baselines))

    x, w = _numbered("x", beta), _numbered("w", surrogates)
    z, f = _numbered("z", markers), _numbered("f", factors)
    chain = {name: f"np.log({name})" if skewed else name for name in z}
    chain |= {name: f"C({name})" for name in f}
    effects = x | ({} if treatment is None else {"trt": treatment}) | z
    effects |= {f"C({name})[T.2]": value for name, value in f.items()}
    for name, given, term in [
        ("label_effects", label_effects, "C(S)"),
        ("interactions", interactions, "trt:C(S)"),
    ]:
        if given is not None:
            by_label = _against_first(name, given, n_strata)
            effects |= {f"{term}[T.{k}]": value for k, value in enumerate(by_label, 2)}
    label = "strata(S)" if label_effects is None else "S"
    absorbed = [f"C(S)[T.{k}]" for k in range(2, n_baselines + 1)]
    effects = _with_terms(effects, terms or {}, competing or {}, absorbed, n_strata)

    slopes = w | {"x1": confounding}
    columns = [f"C({name})[T.2]" if name in f else term for name, term in chain.items()]
    model = Link(link, n_strata) if n_strata > 1 else None
    gamma = _gamma(model, shares / shares.sum(), slopes | dict.fromkeys(columns, confounding))
    other = ({}, 0.0) if competing is None else (competing, competing_rate)
    population = Population([*x, *w], slopes, chain, model, gamma, effects, shape, scale, *other)

    rng = np.random.default_rng(seed)
    values = population.draw(n, rng)
    time, status = population.follow(values, follow_up, time_step, rng)
    event = status == 1
    known = [name for name in (*x, "trt", *w) if name in values]
    data = pd.DataFrame({"time": time, "event": event.astype(int)} | {k: values[k] for k in known})
    params, options = dict(effects), {} if link == "logit" or model is None else {"link": link}
    if competing is not None:
        data.insert(2, "status", status)
        params |= {f"competing:{name}": competing.get(name, 0) for name in effects}
        options["competing"] = "status == 2"

    measured = None
    if subcohort is not None:
        data["probability"] = np.where(event, 1.0, subcohort)
        measured = event | (rng.random(n) < subcohort)
    elif controls is not None:
        group = values["x1"].argsort().argsort() * matching_groups // n
        measured, data["probability"] = draw_controls(time, event, group, controls, rng)
        if matching_groups > 1:
            data["group"] = group + 1
    options |= {} if measured is None else {"sampling": "probability"}
    log_odds = log_odds_of_gap(mechanism, values, status)
    for name in ["S", *chain] if model else chain:
        tilted = log_odds + (deltas[values["S"] - 1] if name == "S" else 0)
        hidden = rng.random(n) < with_mean(tilted, unlabelled) if measured is None else ~measured
        data[name], data[f"{name}_true"] = np.where(hidden, np.nan, values[name]), values[name]

    formula = _formula(population, label if model else None)
    return Cohort(data, formula, pd.Series(params | dict(gamma), dtype=float), options, population)


def _formula(population: Population, label: str | None) -> str:
    """The true model: each bar has the variables of those to its right among its terms."""
    hazard = dict.fromkeys(re.sub(r"\[T\.\d+]", "", name) for name in population.effects)
    sides, later = [("Surv(time, event)", list(hazard))], list(population.chain.values())
    if label is not None:
        sides.append((label, [*population.slopes, *later]))
    for k, (name, term) in enumerate(population.chain.items(), 1):
        variable = name if name in population.levels() else f"normal({term})"
        sides.append((variable, [*population.slopes, *later[k:]]))
    return " | ".join(f"{left} ~ {' + '.join(right)}" for left, right in sides)


def _numbered(letter: str, effects: Sequence[float]) -> dict[str, float]:
    return {f"{letter}{j}": effect for j, effect in enumerate(effects, 1)}


def _with_terms(
    effects: dict[str, float],
    terms: Mapping[str, float],
    competing: Mapping[str, float],
    absorbed: list[str],
    n_strata: int,
) -> dict[str, float]:
    """Add what either cause needs for the formula to be right, in the order of a fit."""
    if not (isinstance(terms, Mapping) and isinstance(competing, Mapping)):
        raise ValueError('terms and competing map names to log hazard ratios, as in {"x1": 0.3}.')
    if taken := set(terms) & {*effects, *absorbed}:
        raise ValueError(
            f"terms cannot hold {min(taken)!r}. It is set by beta, treatment, markers, factors, "
            "label_effects or interactions."
        )
    effects = dict(effects)
    for name in [*terms, *competing]:
        parts = name.split(":")
        # A product's coding, and so its name, depends on which of its parts are in the formula.
        spelt = {frozenset(other.split(":")): other for other in [*effects, *absorbed]}
        margins = {frozenset(parts) - {part} for part in parts} - {frozenset()}
        if not margins <= set(spelt) or spelt.get(frozenset(parts), name) != name:
            raise ValueError(
                f"In terms and competing, the product {name!r} must follow its parts, and be "
                "written in one order. A part may have the log hazard ratio 0."
            )
        for k in range(2, max(n_strata, 2) + 1):
            if name not in absorbed:
                effects.setdefault(re.sub(r"(?<=C\(S\)\[T\.)\d+", str(k), name), 0)
    return dict(sorted({**effects, **terms}.items(), key=lambda item: item[0].count(":")))


def _by_stratum(name: str, given: Sequence[float] | None, default: Floats) -> Floats:
    values = default if given is None else np.array(given, dtype=float)
    if values.shape != default.shape or not (values > 0).all():
        each = f"each of the n_strata={len(default)} strata"
        each = each if len(default) > 1 else "the one baseline"
        raise ValueError(f"{name} needs a positive value for {each}.")
    return values


def _against_first(name: str, given: Sequence[float], n_strata: int) -> Floats:
    values = np.array(given, dtype=float)
    if values.shape != (n_strata - 1,) or not np.isfinite(values).all():
        raise ValueError(
            f"{name} needs a list with a value for each label but the first: {n_strata - 1} in "
            f"all, as n_strata={n_strata}."
        )
    return values


def _deltas(tilt: Mapping[int, float], n_strata: int) -> Floats:
    labels = range(1, n_strata + 1)
    if not isinstance(tilt, Mapping) or not all(
        label in labels and np.isfinite(delta) for label, delta in tilt.items()
    ):
        raise ValueError(
            f"tilt must map labels from 1 to {n_strata} to log odds ratios, as in {{2: 0.7}}; "
            f"got {tilt!r}."
        )
    return np.array([tilt.get(label, 0) for label in labels], dtype=float)


def _gamma(link: Link | None, shares: Floats, slopes: dict[str, float]) -> pd.Series:
    gamma: dict[str, float] = {}
    if link and link.ordered:
        thresholds = link.quantile(shares.cumsum()[:-1])
        gamma = {f"S:{name}": slope for name, slope in slopes.items()}
        gamma |= {f"S[{k}/{k + 1}]": value for k, value in enumerate(thresholds, 1)}
    else:
        for k in range(1, len(shares)):
            gamma[f"S[{k + 1}]:Intercept"] = np.log(shares[k] / shares[0])
            gamma |= {f"S[{k + 1}]:{name}": s * k / (len(shares) - 1) for name, s in slopes.items()}
    return pd.Series(gamma, dtype=float)
