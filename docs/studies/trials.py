"""One method applied to some data sets of one design, as rows of estimates or of p-values."""

import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import integrate, special

from stratcoxmiss import StratifiedCox

TIMES = [0.25, 0.5, 1.0]
HORIZON = 1.5
Z = special.ndtri(0.975)
COLUMNS = ["quantity", "truth", "estimate", "lower", "upper"]

# The number of windows as a fixed multiple of the cube root of the labelled events.
WINDOWS = {"factor 1": 1, "factor 2": 2, "factor 4": 4}
# What each method passes to from_formula and to fit.
METHODS = {
    "default": ({}, {}),
    "all labels": ({}, {}),
    **dict.fromkeys(WINDOWS, ({}, {})),
    "free jumps": ({"pooling": "none"}, {}),
    "complete cases": ({}, {"method": "complete-case"}),
    "calibration": ({}, {"method": "calibration"}),
    "operator": ({}, {"cov_type": "operator"}),
    "operator, all labels": ({}, {"cov_type": "operator"}),
    "Efron": ({"ties": "efron"}, {}),
    "true tilt": ({}, {}),
    "clusters ignored": ({}, {"cov_type": "observed", "groups": None}),
}


def fit(design, truth, method="default", formula=None):
    options, fit_options = METHODS[method]
    data = truth.data.assign(S=truth.data.S_true) if "all labels" in method else truth.data
    if method in WINDOWS:
        labelled_events = data.event[data.S.notna()].sum()
        options = {"pooling": int(np.ceil(WINDOWS[method] * np.cbrt(labelled_events)))}
    if method == "true tilt":
        fit_options = {"tilt": design.cohort["tilt"]}
    model = StratifiedCox.from_formula(formula or truth.formula, data, **design.options | options)
    return model.fit(**design.fit_options | fit_options)


def baseline_truth(truth):
    """The first and the last stratum's baselines, by the names that the tables use."""
    values = truth.cumulative_hazard(TIMES)
    return {f"Λ{k}({t:g})": values.loc[t, k] for k in values.columns[[0, -1]] for t in TIMES}


def estimates(res, truth):
    limits = res.conf_int().to_numpy()
    for (name, value), (lower, upper) in zip(res.params.items(), limits, strict=True):
        yield name, truth.params[name], value, lower, upper
    table = res.baseline_cumulative_hazard(TIMES)
    if "known_stratum" not in table:
        table = table[table.stratum.isin(table.stratum.iloc[[0, -1]])]
        for (name, value), row in zip(
            baseline_truth(truth).items(), table.itertuples(), strict=True
        ):
            yield name, value, row.estimate, row.lower, row.upper


def curves(res, truth):
    rows = pd.DataFrame({"x1": 0.5, "x2": -0.5, "w1": 0.5, "S": [2, None]})
    gamma = truth.params.iloc[2:].to_numpy()
    second = special.expit(gamma @ [1, 0.5, 0.5])
    grid = np.linspace(0, HORIZON, 3001)
    risk = np.exp(truth.params.iloc[:2] @ [0.5, -0.5])
    by_stratum = np.exp(-risk * truth.cumulative_hazard(grid).to_numpy())
    table, means = res.survival_curves(rows, TIMES), res.restricted_mean(rows, HORIZON)
    for i, (kind, mixture) in enumerate(
        {"labelled": [0, 1], "unlabelled": [1 - second, second]}.items()
    ):
        survival = by_stratum @ mixture
        for row in table[table.row == i].itertuples():
            value = np.interp(row.time, grid, survival)
            yield f"S({row.time:g}), {kind}", value, row.estimate, row.lower, row.upper
        area = integrate.trapezoid(survival, grid)
        yield f"restricted mean, {kind}", area, *means.loc[i, ["estimate", "lower", "upper"]]


def tests(res):
    yield "stratum model", res.test_strata_model().pvalue
    for transform in ("km", "rank", "log", "identity"):
        yield (
            f"proportional hazards, {transform}",
            res.test_proportional_hazards(transform).pvalue["GLOBAL"],
        )


def null_tests(design, truth, res):
    null = fit(design, truth, formula=truth.formula.replace("x1 + x2", "1"))
    yield "likelihood ratio of β = 0", res.compare_lr_test(null)[1]
    yield "Wald test of β = 0", res.wald_test("x1 = x2 = 0").pvalue


def one_run(design, method, run):
    truth = design.draw(run)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = fit(design, truth, method if method in METHODS else "default")
        if method.endswith("tests"):
            rows = {
                "tests": tests,
                "null tests": partial(null_tests, design, truth),
                "common-effect tests": lambda res: res.test_common_effects().pvalue.items(),
            }[method](res)
            table = pd.DataFrame(rows, columns=["quantity", "pvalue"])
        else:
            table = pd.DataFrame(
                (curves if method == "curves" else estimates)(res, truth), columns=COLUMNS
            )
    return table.assign(run=run, warned=bool(caught))


def imputed_runs(design, method, runs):
    has_label_terms = "label_effects" in design.cohort
    truths = {run: design.draw(run) for run in runs}
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        pd.concat(t.data.assign(run=run) for run, t in truths.items()).to_csv(
            file.name, index=False
        )
        script = Path(__file__).with_name("peers.R")
        job, detail = (
            ("labels", method) if has_label_terms else ("study", ",".join(map(str, TIMES)))
        )
        command = ["Rscript", script, job, file.name, detail]
        lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    for (run, truth), line in zip(truths.items(), lines.splitlines(), strict=True):
        beta = truth.params[~truth.params.index.str.startswith("S[")]
        values = beta if has_label_terms else pd.Series({**beta, **baseline_truth(truth)})
        estimate, se = np.array(line.split(), dtype=float).reshape(2, -1)
        on_log_scale = values.index.str.startswith("Λ")
        lower, upper = (
            np.where(on_log_scale, estimate * np.exp(z * se / estimate), estimate + z * se)
            for z in (-Z, Z)
        )
        columns = dict(
            zip(COLUMNS, (values.index, values.to_numpy(), estimate, lower, upper), strict=True)
        )
        yield pd.DataFrame(columns).assign(run=run, warned=False)


def trials(design, method, runs):
    if method.startswith("mice"):
        tables = imputed_runs(design, method, runs)
    else:
        tables = (one_run(design, method, run) for run in runs)
    return pd.concat(tables).assign(design=design.name, method=method)
