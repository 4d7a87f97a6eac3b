"""Fit small, awkward data sets, and check that none ends in a silent wrong number.

python docs/studies/awkward.py [number of data sets]
"""

import sys
import time
import warnings
from collections import Counter

import numpy as np
from joblib import Parallel, delayed
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from tqdm import tqdm

from stratcoxmiss import StratifiedCox, simulate
from stratcoxmiss.exceptions import DataError, DataWarning, EstimatorWarning

FORMULA = "Surv(time, event) ~ x1 + x2 | strata(S) ~ w1 + x1"
VERIFIED = "a verified stationary point, with no warning"
REFUSED = "a DataError that names the cause"
FINITE = "finite numbers, with no warning"
ONE_BASELINE = "Surv(time, event) ~ x1 + x2 + C(S) | S ~ w1 + x1"
LABEL_TERMS = "Surv(time, event) ~ x1 + x2 + x2:C(S) | strata(S) ~ w1 + x1"
# The data sets take these formulas and options in turn. A tilt is that of the lowest label.
OTHER_MODELS = [
    (FORMULA, {"starts": "auto"}),
    (LABEL_TERMS, {}),
    (ONE_BASELINE, {}),
    (FORMULA, {"tilt": 1.0}),
    (FORMULA, {"method": "weighted"}),
    (FORMULA, {"method": "raked"}),
    (ONE_BASELINE, {"method": "raked"}),
    (LABEL_TERMS, {"tilt": -2.0, "starts": 3}),
]
WARNINGS = {
    "almost perfect order": "no convergence: a term orders the events, and the risks overflow",
    "takes a relative risk to": "no convergence: an extreme value makes a risk overflow",
    "creeps upwards": "no convergence: the named coefficients grow without bound",
    "creeps along a ridge": "no convergence: a ridge, on which the strata cannot be told apart",
    "did not converge": "no convergence: still rising at maxiter",
    "not positive definite": "warning: information not positive definite",
    "No finite estimate": "warning: a coefficient runs to infinity",
    "several maxima": "warning: maxima that disagree",
    "No labelled event": "warning: a stratum has no labelled event",
    "": "warning: another of the package's",
}


def awkward_data(seed):
    rng = np.random.default_rng([2, seed])
    n, k = rng.integers(10, 81), rng.integers(2, 5)
    data = simulate.cohort(
        n,
        n_strata=k,
        unlabelled=rng.uniform(0, 0.95),
        mechanism=rng.choice(["random", "covariates", "outcome"]),
        prevalence=[1] * (k - 1) + [rng.choice([1, 1, 0.1])],
        surrogates=[rng.choice([0, 1, 1, 4])],
        time_step=rng.choice([None, None, 0.1, 0.5]),
        seed=rng,
    ).data
    trouble = rng.choice(["none", "none", "no events", "ordered", "perfect surrogate", "outlier"])
    if trouble == "no events":
        data["x2"] = (1 - data.event) * (rng.random(n) < 0.5)
    elif trouble == "ordered":
        data["x2"] = -data.time
    elif trouble == "perfect surrogate":
        data["w1"] = data.S_true + rng.normal(0, 0.05, n)
    elif trouble == "outlier":
        data.loc[0, rng.choice(["x1", "x2", "w1"])] = rng.choice([-1, 1]) * 10 ** rng.uniform(1, 8)
    return data


def departures(res, data):
    """Recompute the likelihood densely, from the public output, and its first-order conditions.

    Returns the error in the log-likelihood, and the largest departure from a condition.
    """
    levels = list(res.strata_probabilities().columns)
    times = np.unique(data.time[data.event == 1])
    x, w = data[["x1", "x2"]].to_numpy(), np.column_stack([np.ones(len(data)), data[["w1", "x1"]]])
    # The cut below agrees with that of the fit only if both measure from the same point.
    typical = np.quantile(x, 0.5, axis=0, method="higher")
    rows = {"x1": [typical[0]] * len(levels), "x2": [typical[1]] * len(levels), "S": levels}
    jumps = np.diff(res.predict(rows, "cumhaz", times), prepend=0).T
    # Beyond this an outlier has its risk set to itself whatever the exact value.
    linear = ((x - typical) @ res.params.to_numpy()[:2]).clip(-300, 300)
    at_risk = (data.time.to_numpy()[:, None] >= times) * np.exp(linear)[:, None]
    event = (data.time.to_numpy()[:, None] == times) * data.event.to_numpy()[:, None]
    gamma = np.vstack([np.zeros(3), res.params.to_numpy()[2:].reshape(-1, 3)])
    log_prior = special.log_softmax(w @ gamma.T, axis=1)
    allowed = data.S.isna().to_numpy()[:, None] | (data.S.to_numpy()[:, None] == levels)
    but_jump = np.where(
        allowed, log_prior - at_risk @ jumps + (data.event.to_numpy() * linear)[:, None], -np.inf
    )
    terms = but_jump + np.where(data.event.to_numpy()[:, None], np.log(event @ jumps), 0)
    by_subject = special.logsumexp(terms, axis=1, keepdims=True)
    posterior = np.exp(terms - by_subject)

    martingale = data.event.to_numpy() - (posterior * (at_risk @ jumps)).sum(axis=1)
    scores = np.append(martingale @ (x - typical), (posterior - np.exp(log_prior))[:, 1:].T @ w)
    excess = event.T @ posterior - jumps * (at_risk.T @ posterior)
    in_window = (
        np.searchsorted(res.model.cuts, times) == np.arange(len(res.model.cuts) + 1)[:, None]
    )
    # A hazard of zero is a maximum only if raising it would not help.
    slope = event.T @ np.exp(but_jump - by_subject) - at_risk.T @ posterior
    pooled = in_window @ (event.T @ data.S.isna().to_numpy()) > 0
    rise = (in_window @ (slope * jumps.sum(axis=1)[:, None]))[pooled][
        (in_window @ jumps)[pooled] == 0
    ]
    # A coefficient that runs to infinity has no error, and its score must vanish all the same.
    spread = np.append(x.std(axis=0), np.tile([1, *w[:, 1:].std(axis=0)], len(levels) - 1))
    conditions = [
        *(scores * np.where(res.bse.isna(), 1 / spread, res.bse)),
        *excess.sum(axis=1),
        *(in_window @ excess).ravel(),
        *rise.clip(0),
    ]
    return abs(by_subject.sum() - res.llf), np.abs(conditions).max()


def dense_fault(res, data):
    """Every fit must report its true likelihood, and a converged one must be stationary."""
    with np.errstate(all="ignore"):
        error, departure = departures(res, data)
    if res.converged and not departure < 1e-3:
        return "FAULT: not a stationary point"
    return None if error < 1e-3 else "FAULT: not the likelihood of these estimates"


def outcome(seed, other=False):
    """Say how the fit to one data set ended; "FAULT" marks what must never happen."""
    data = awkward_data(seed)
    formula, options = OTHER_MODELS[seed % len(OTHER_MODELS)] if other else (FORMULA, {})
    if "tilt" in options:
        options = {**options, "tilt": {data.S.min(): options["tilt"]}}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            res = StratifiedCox.from_formula(formula, data).fit(**{"starts": 1, **options})
            res.summary().as_text()
            baselines = res.baseline_cumulative_hazard()
        except DataError as error:
            if str(error).startswith(("No row has a label", "Every labelled row")):
                return "FAULT: refused for want of labels" if data.S.nunique() > 1 else REFUSED
            return REFUSED
        except Exception as error:
            return f"FAULT: {error!r}"
    if any(w.category not in (ConvergenceWarning, DataWarning, EstimatorWarning) for w in caught):
        return "FAULT: a warning from another library"
    if (np.diff(res.mle_retvals["llf_history"]) < -1e-8).any():
        return "FAULT: the likelihood fell"
    is_plain = formula == FORMULA and not set(options) - {"starts"}
    if is_plain and (fault := dense_fault(res, data)):
        return fault
    for words, name in WARNINGS.items():
        if any(words in str(w.message) for w in caught):
            return name
    if "the hazard coefficients stand" in " ".join(res.summary().as_text().split()):
        lacking = res.hazard_ratios().isna().any(axis=None)
        return "FAULT: NaN without a warning" if lacking else "note: an empty cell in a bar"
    if res.bse.isna().any() or baselines[["estimate", "se"]].isna().any(axis=None):
        return "FAULT: NaN without a warning"
    return VERIFIED if is_plain else FINITE


def timed(seed, other):
    start = time.process_time()
    return seed, other, outcome(seed, other), time.process_time() - start


def report(runs):
    from pages import markdown

    counts = Counter((end, other) for _, other, end, _ in runs)
    ends = Counter(end for _, _, end, _ in runs if not end.startswith("FAULT"))
    rows = [
        (end, *(f"{counts[end, other]:,}" for other in (0, 1))) for end, _ in ends.most_common()
    ]
    faults = Counter(other for _, other, end, _ in runs if end.startswith("FAULT"))
    rows.append(
        ("anything else: a bare error, a silent NaN, a false maximum", faults[0], faults[1])
    )
    text = markdown(["The fit ended in", "One start", "Other models and methods"], rows)
    return f"{text}\n\nThe slowest took {max(run[-1] for run in runs):.1f} s."


if __name__ == "__main__":
    from pages import publish

    count = int(sys.argv[1]) if sys.argv[1:] else 5000
    cases = [(seed, False) for seed in range(count)] + [(seed, True) for seed in range(count // 5)]
    runs = Parallel(-1, return_as="generator")(delayed(timed)(*case) for case in cases)
    runs = list(tqdm(runs, total=len(cases)))
    if faults := [run[:3] for run in runs if run[2].startswith("FAULT")]:
        sys.exit(f"{report(runs)}\n{faults}")
    print(report(runs))
    silent = sum("no warning" in run[2] for run in runs)
    publish(
        "validation.md",
        "awkward",
        f"Of {len(runs):,} fits, {silent:,} passed without a warning. The rest warned or refused, "
        "with a cause. None gave a bare error, a silent NaN or a false maximum.",
    )
