"""With labels missing, the numbers are those of a generic optimiser and a numerical Hessian."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from tests.brute_force import BruteForce, allowed_by
from tests.support import cohort, fit, split_rows

pytestmark = pytest.mark.filterwarnings("ignore:The standard errors treat weights as counts")

CUTS = [0.5]
CASES = {
    "plain": set(),
    "efron": {"efron"},
    "entry": {"entry"},
    "intervals": {"intervals"},
    "weights": {"weights", "offset"},
    "centres": {"centres"},
    "free window": {"free window"},
    "crossed": {"crossed"},
    "ordered-logit": {"ordered-logit"},
    "ordered-probit": {"ordered-probit"},
    "together": {"entry", "intervals", "weights", "offset", "centres", "ordered-logit"},
    "efron together": {"efron", "entry", "intervals", "weights", "free window"},
    "effects by label": {"by label"},
    "one baseline": {"one baseline"},
    "tilt": {"tilt"},
    "trend together": {"trend", "efron", "entry", "intervals", "weights", "offset", "tilt"},
    "label in a function": {"function", "centres", "ordered-probit", "tilt", "labelling"},
    "by label together": {"by label", "entry", "intervals", "weights", "centres", "tilt"},
    "by label, efron": {"by label", "efron", "free window", "offset"},
    "one of crossed": {"crossed", "by first label"},
}


def _by_label(data, k, n_strata):
    return [data.x1 * (j in (0, k)) for j in range(n_strata)]


# Hazard terms that use the label, and their columns under label k, counted from 0.
LABEL_TERMS = {
    "by label": ("x1 + x1:C(S)", _by_label),
    "by first label": ("x1 + x1:C(a)", lambda d, k, n: [d.x1, d.x1 * (k // 2)]),
    "one baseline": (
        "C(S) * x1",
        lambda d, k, n: [d.x1**0 * (k == j) for j in range(1, n)] + _by_label(d, k, n),
    ),
    "trend": ("x1 * S", lambda d, k, n: [d.x1, np.full(len(d), k + 1), d.x1 * (k + 1)]),
    "function": ("x1 + np.abs(w1 - S)", lambda d, k, n: [d.x1, abs(d.w1 - (k + 1))]),
}
ONE_BASELINE = {"one baseline", "trend", "function"}


@cache
def case(name):
    features, rng = CASES[name], np.random.default_rng(1)
    n_strata = 4 if "crossed" in features else 2 if "efron" in features else 3
    n = 60 if "efron" in features else 260
    data = cohort(
        n,
        n_strata=n_strata,
        unlabelled=0.3,
        beta=[0.5],
        time_step=0.25,
        shapes=[1] * n_strata,
        scales=np.linspace(1.5, 0.8, n_strata),
    )
    data = data[(data.time > 0)].reset_index(drop=True)
    data = data.assign(
        event=data.event * (data.time <= 1.25), family=rng.permutation(len(data)) // 2
    )
    terms, hazard = next(
        (LABEL_TERMS[f] for f in features if f in LABEL_TERMS), ("x1", lambda d, k, n: [d.x1])
    )
    cuts = None if features & ONE_BASELINE else CUTS
    options, outcome, label = {"pooling": cuts} if cuts else {}, "time, event", "S"
    if "free window" in features:
        data["S"] = data.S.mask((data.time <= CUTS[0]) & (data.event == 1), data.S_true)
    if "entry" in features:
        data["entry"] = np.floor(rng.random(len(data)) ** 3 * data.time * 4) / 4
        outcome = "entry, time, event"
    if "weights" in features:
        data["wt"], options["weights"] = rng.uniform(0.5, 2, len(data)), "wt"
    if "offset" in features:
        data["off"], options["offset"] = rng.normal(1, 0.3, len(data)), "off"
    if "centres" in features:
        data["centre"], terms = rng.integers(2, size=len(data)), f"{terms} + strata(centre)"
    if "intervals" in features:
        data = split_rows(data, [0.25, 0.6])
        data["x1"] += rng.normal(0, 0.5, len(data))
        outcome, options["id"] = "entry, time, event", "id"
    allowed = allowed_by(data.S)
    if "crossed" in features:
        data["a"], data["b"], label = (data.S - 1) // 2, (data.S - 1) % 2, "a, b"
        data.loc[::4, "b"] = np.nan
        allowed[::4] = allowed_by(data.a)[::4].repeat(2, axis=1)
    link = next((f for f in features if f.startswith("ordered")), "logit")
    options |= {"link": link, "ties": "efron" if "efron" in features else "breslow"}
    formula = f"Surv({outcome}) ~ {terms} | {f'strata({label})' if cuts else label} ~ w1"
    data["any_event"] = data.groupby("id").event.transform("max") if "id" in data else data.event
    data["first_x1"] = data.groupby("id").x1.transform("first") if "id" in data else data.x1
    deltas, labelling = None, ["any_event", "w1", "first_x1"]
    if "tilt" in features:
        deltas = np.array([0, 1.0, -0.6])[:n_strata]
        options["tilt"] = dict(enumerate(deltas[1:], 2))
    if "labelling" in features:
        data["labelling_off"], labelling = rng.normal(0, 0.5, len(data)), ["time"]
        options["labelling"] = "time + offset(labelling_off)"
    brute = BruteForce(
        data,
        allowed,
        cuts,
        efron="efron" in features,
        link=link,
        hazard=lambda d, k: hazard(d, k, n_strata),
        tilt=deltas,
        labelling=labelling,
    )
    return formula, data, options, brute


def baselines(brute, x):
    by_centre = [brute.cumulative(x, 0.75, centre) for centre in np.unique(brute.d.centre)]
    return np.ravel(np.array(by_centre)[:, : 1 if brute.shared else None], order="F")


@pytest.mark.parametrize("name", CASES)
def test_estimates_and_errors(name):
    formula, data, options, brute = case(name)
    res = fit(formula, data, **options)
    assert res.llf == pytest.approx(brute.loglike(brute.x), abs=1e-7)
    np.testing.assert_allclose(res.params, brute.x[: brute.n_theta], atol=1e-5)
    np.testing.assert_allclose(
        res.cov_params(), brute.cov[: brute.n_theta, : brute.n_theta], rtol=1e-4, atol=1e-6
    )
    terms = brute.terms(brute.x)
    np.testing.assert_allclose(
        res.strata_probabilities().sort_index(), terms / terms.sum(axis=1)[:, None], atol=1e-5
    )
    table = res.baseline_cumulative_hazard([0.75])
    np.testing.assert_allclose(table.estimate, baselines(brute, brute.x), rtol=1e-5)
    np.testing.assert_allclose(table.se, brute.se(lambda x: baselines(brute, x)), rtol=1e-4)


@pytest.mark.parametrize("name", CASES)
def test_sandwich(name):
    formula, data, options, brute = case(name)
    res = fit(formula, data, cov_type="robust", groups="family", **options)
    cov = brute.sandwich(data.family.to_numpy()[brute.member.argmax(axis=1)])
    np.testing.assert_allclose(res.bse, np.sqrt(np.diag(cov))[: brute.n_theta], rtol=1e-4)
    expected = brute.se(lambda x: baselines(brute, x), cov)
    np.testing.assert_allclose(res.baseline_cumulative_hazard([0.75]).se, expected, rtol=1e-4)


@pytest.mark.parametrize("name", ["effects by label", "label in a function", "trend together"])
def test_profile_covariance(name):
    formula, data, options, brute = case(name)
    res = fit(formula, data, cov_type="profile", **options)
    np.testing.assert_allclose(res.bse, np.sqrt(np.diag(brute.cov))[: brute.n_theta], rtol=1e-4)


@pytest.mark.parametrize("name", ["plain", "centres", "ordered-probit", "efron"])
@pytest.mark.parametrize("cov_type", ["observed", "robust"])
def test_curves_means_and_averages(name, cov_type):
    formula, data, options, brute = case(name)
    res = fit(formula, data, cov_type=cov_type, **options)
    cov = brute.sandwich(np.arange(len(data))) if cov_type == "robust" else None
    new = pd.DataFrame({"x1": [0.5, -1, 0.2], "w1": [1.0, 0.3, -1], "S": [None, 2, None]})
    new["centre"] = [0, 1, 1] if name == "centres" else 0

    def survival(x, time=0.75, labels=True):
        mixture = brute.prior(x, new.w1.to_numpy())
        if labels:
            mixture[1] = np.arange(brute.k) == 1
        hazards = np.array([brute.cumulative(x, time, centre) for centre in new.centre])
        return (mixture * np.exp(-np.exp(x[0] * new.x1.to_numpy())[:, None] * hazards)).sum(axis=1)

    def area(x):
        return sum(survival(x, t) * min(0.25, 0.9 - t) for t in (0, 0.25, 0.5, 0.75))

    def average(x):
        return survival(x, labels=False).mean(keepdims=True)

    for table, function in [
        (res.survival_curves(new, [0.75]), survival),
        (res.survival_curves(new, [0.75], average=True), average),
        (res.restricted_mean(new, 0.9), area),
        (res.survival_curves(new, [0.75], start=0.25), lambda x: survival(x) / survival(x, 0.25)),
    ]:
        np.testing.assert_allclose(table.estimate, function(brute.x), rtol=1e-5)
        np.testing.assert_allclose(table.se, brute.se(function, cov), rtol=1e-4)
    np.testing.assert_allclose(
        res.predict(new, "survival", [0.75])[0.75], survival(brute.x), rtol=1e-5
    )
