"""Simulated cohorts with a known truth, for planning a study or checking the method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from stratcoxmiss.arguments import check_choice, check_count
from stratcoxmiss.data import Floats
from stratcoxmiss.likelihood.links import LINKS, Link

__all__ = ["Cohort", "cohort"]


@dataclass(frozen=True, eq=False)
class Cohort:
    """A simulated data set and the truth behind it, as :func:`cohort` returns them.

    Attributes
    ----------
    data : DataFrame
        ``time``, ``event``, the hazard covariates ``x1, x2, …`` and any ``trt``, the surrogates
        ``w1, …``, the label ``S`` (from 1, NaN where unknown) and the complete label ``S_true``.
    formula : str
        A correct model for `data`.
    params : Series
        Its true coefficients, named as a fit names them.

    Examples
    --------
    >>> from stratcoxmiss import simulate
    >>> simulate.cohort(100, seed=1).formula
    'Surv(time, event) ~ x1 + x2 | strata(S) ~ w1 + x1'
    """

    data: pd.DataFrame = field(repr=False)
    formula: str
    params: pd.Series = field(repr=False)
    _shapes: Floats = field(repr=False)
    _scales: Floats = field(repr=False)

    def cumulative_hazard(self, times: ArrayLike) -> pd.DataFrame:
        """Give the true baselines.

        Parameters
        ----------
        times : array_like
            When.

        Returns
        -------
        DataFrame
            A row for each time and a column for each stratum, or one column ``"all"``.

        Examples
        --------
        >>> from stratcoxmiss import simulate
        >>> simulate.cohort(100, seed=1).cumulative_hazard([0.25]).round(3).to_numpy()
        array([[0.233, 0.062]])
        """
        time = np.array(times, dtype=float, ndmin=1)
        values = (time[:, None] / self._scales) ** self._shapes
        strata = range(1, len(self._shapes) + 1) if len(self._shapes) > 1 else ["all"]
        return pd.DataFrame(values, pd.Index(time, name="time"), strata)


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
    seed: int | np.random.Generator | None = None,
) -> Cohort:
    """Draw a cohort with Weibull baselines and independent standard normal covariates.

    Parameters
    ----------
    n : int
        The number of subjects.
    n_strata : int
        At least 2.
    unlabelled : float
        The expected share of subjects with no label.
    mechanism : {"random", "covariates", "outcome"}
        The log odds of having no label are constant; rise by 1 with each unit of the first
        surrogate and of ``x1``; or are lower by 2 after an event.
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
        The same for ``x1``.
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
    """
    check_count("n", n, 1)
    check_count("n_strata", n_strata, 2)
    check_choice("mechanism", mechanism, ("random", "covariates", "outcome"))
    check_choice("link", link, LINKS)
    if not 0 <= unlabelled < 1:
        raise ValueError(f"unlabelled must be at least 0 and below 1; got {unlabelled!r}.")
    if not (len(beta) and len(surrogates)):
        raise ValueError("beta and surrogates each need a value; 0 means no effect.")
    if not (follow_up > 0 and (time_step is None or time_step > 0)):
        raise ValueError("follow_up and time_step must be positive.")
    if interactions is not None and treatment is None:
        raise ValueError(
            "interactions need a treatment; pass its log hazard ratio, which may be 0."
        )
    deltas = _deltas({} if tilt is None else tilt, n_strata)
    n_baselines = n_strata if label_effects is None else 1
    shares = _by_stratum("prevalence", prevalence, np.ones(n_strata))
    shape = _by_stratum("shapes", shapes, np.geomspace(0.7, 2, n_baselines))
    scale = _by_stratum("scales", scales, np.geomspace(2, 1, n_baselines))

    rng = np.random.default_rng(seed)
    x: dict[str, np.ndarray] = {f"x{j + 1}": rng.standard_normal(n) for j in range(len(beta))}
    w = {f"w{j + 1}": rng.standard_normal(n) for j in range(len(surrogates))}
    predictors = {**w, "x1": x["x1"]}
    model = Link(link, n_strata)
    gamma = _gamma(
        model, shares / shares.sum(), dict(zip(predictors, [*surrogates, confounding], strict=True))
    )
    exog = np.array([*([] if model.ordered else [np.ones(n)]), *predictors.values()])
    stratum = (rng.random(n) > model.prior(gamma.to_numpy(), exog).prob.cumsum(axis=0)[:-1]).sum(
        axis=0
    )

    effects = dict(zip(x, beta, strict=True))
    if treatment is not None:
        x["trt"], effects["trt"] = rng.integers(2, size=n), treatment
    linear = sum(effects[name] * column for name, column in x.items())
    terms = list(x)
    for name, given, term, column in [
        ("label_effects", label_effects, "C(S)", 1),
        ("interactions", interactions, "trt:C(S)", x.get("trt")),
    ]:
        if given is not None:
            by_label = _against_first(name, given, n_strata)
            linear += by_label[stratum] * column
            terms.append(term)
            effects |= {f"{term}[T.{k}]": value for k, value in enumerate(by_label[1:], 2)}

    own = stratum % n_baselines
    failure = scale[own] * (rng.standard_exponential(n) / np.exp(linear)) ** (1 / shape[own])
    censoring = rng.uniform(0, follow_up, n)
    if time_step is not None:
        failure = np.ceil(failure / time_step) * time_step
        censoring = np.floor(censoring / time_step) * time_step
    event = failure <= censoring

    log_odds = {"random": 0, "covariates": w["w1"] + x["x1"], "outcome": -2.0 * event}[mechanism]
    hidden = rng.random(n) < _with_mean(log_odds + deltas[stratum], unlabelled)
    data = pd.DataFrame(
        {
            "time": np.minimum(failure, censoring),
            "event": event.astype(int),
            **x,
            **w,
            "S": np.where(hidden, np.nan, stratum + 1),
            "S_true": stratum + 1,
        }
    )
    label = "strata(S)" if label_effects is None else "S"
    formula = f"Surv(time, event) ~ {' + '.join(terms)} | {label} ~ {' + '.join(predictors)}"
    return Cohort(data, formula, pd.concat([pd.Series(effects, dtype=float), gamma]), shape, scale)


def _by_stratum(name: str, given: Sequence[float] | None, default: Floats) -> Floats:
    values = default if given is None else np.array(given, dtype=float)
    if values.shape != default.shape or not (values > 0).all():
        each = f"each of the n_strata={len(default)} strata"
        raise ValueError(
            f"{name} needs a positive value for {each if len(default) > 1 else 'the one baseline'}."
        )
    return values


def _against_first(name: str, given: Sequence[float], n_strata: int) -> Floats:
    values = np.array(given, dtype=float)
    if values.shape != (n_strata - 1,) or not np.isfinite(values).all():
        raise ValueError(
            f"{name} needs a list with a value for each label but the first: {n_strata - 1} in "
            f"all, as n_strata={n_strata}."
        )
    return np.append(0, values)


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


def _gamma(link: Link, shares: Floats, slopes: dict[str, float]) -> pd.Series:
    if link.ordered:
        thresholds = link.quantile(shares.cumsum()[:-1])
        gamma = {f"S:{name}": slope for name, slope in slopes.items()}
        gamma |= {f"S[{k}/{k + 1}]": value for k, value in enumerate(thresholds, 1)}
    else:
        gamma = {}
        for k in range(1, link.n_strata):
            gamma[f"S[{k + 1}]:Intercept"] = np.log(shares[k] / shares[0])
            gamma |= {
                f"S[{k + 1}]:{name}": s * k / (link.n_strata - 1) for name, s in slopes.items()
            }
    return pd.Series(gamma, dtype=float)


def _with_mean(log_odds: Floats, mean: float) -> Floats:
    """Shift the log odds until the probabilities have this mean."""
    if mean == 0 or not log_odds.any():
        return np.full(len(log_odds), mean)
    shift = optimize.brentq(lambda s: special.expit(log_odds + s).mean() - mean, -60, 60)
    return special.expit(log_odds + shift)
