"""Gaps in any variable, and competing causes: coverage and error, simulated and on real cohorts.

    python docs/studies/gaps.py [PART ...]

Each part rewrites its rows of gaps.csv, and the tables of docs/validation.md are then written from
that file. `imputation` needs R's mice and smcfcs. All the parts take about an hour on one core.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from pages import coverage_span, markdown, publish, span
from scipy import special

from stratcoxmiss import StratifiedCox, datasets, simulate

HERE = Path(__file__).parent
TABLE = HERE / "gaps.csv"
Z = special.ndtri(0.975)
RUNS, TIME = 1000, 1.0

ONE = {"n_strata": 1, "markers": [0.5], "treatment": -0.5}
FOUR = {**ONE, "markers": [0.4, -0.3], "factors": [0.5, -0.5], "unlabelled": 0.25}
CURVED = {**ONE, "terms": {"x1:z1": 0.2, "I(z1 ** 2)": -0.1}}
SKEWED = {**ONE, "markers": [0.3], "skewed": True, "mechanism": "outcome"}
SIMULATED = {
    "One number, at random": ONE,
    "One number, by outcome": {**ONE, "mechanism": "outcome"},
    "Two numbers and two factors, at random": FOUR,
    "Two numbers and two factors, by outcome": {**FOUR, "mechanism": "outcome"},
    "An interaction and a square, by outcome": {**CURVED, "mechanism": "outcome"},
    "A skewed number, on its log scale": SKEWED,
}
COMPETING = {
    "label_effects": [0.5],
    "treatment": -0.5,
    "competing": {"x1": 0.3, "C(S)[T.2]": 1, "trt": 0.2},
    "mechanism": "cause",
}


def fit(formula, data, method="em", **options):
    return StratifiedCox.from_formula(formula, data, **options).fit(method=method, check=False)


def coefficients(res, truth):
    names = res.hazard_ratios().index
    table = pd.concat([truth[names], res.params[names], res.conf_int().loc[names]], axis=1)
    return list(table.itertuples())


def band(name, truth, table):
    return [(name, truth, *table[["estimate", "lower", "upper"]].iloc[0])]


def summarised(design, method, trial, runs):
    """`trial(run)` gives rows of a quantity's name, its truth, an estimate and two limits."""
    rows, warned = [], 0
    for run in range(runs):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            rows += trial(run)
        warned += bool(caught)
    found = pd.DataFrame(rows, columns=["quantity", "truth", "estimate", "lower", "upper"])
    found["error"] = found.estimate - found.truth
    found["covers"] = 100 * found.truth.between(found.lower, found.upper)
    table = found.groupby("quantity", sort=False).agg(
        truth=("truth", "first"),
        bias=("error", "mean"),
        rmse=("error", lambda errors: np.sqrt(np.mean(errors**2))),
        coverage=("covers", "mean"),
    )
    table = table.reset_index().assign(design=design, method=method, runs=runs, warned=warned)
    print(table.round(3).to_string(), flush=True)
    return table


def simulation():
    for design, options in SIMULATED.items():
        curves = simulate.cohort(100, **options).adjusted("trt", [0, 1], [TIME]).survival

        def trial(run, design=design, difference=curves.iloc[1] - curves.iloc[0]):
            truth = simulate.cohort(500, seed=run, **SIMULATED[design])
            res = fit(truth.formula, truth.data)
            contrast = res.adjusted("trt").contrast([TIME])
            return coefficients(res, truth.params) + band("difference", difference, contrast)

        yield summarised(design, "likelihood", trial, RUNS)


def bootstrap():
    """The errors of adjusted curves, over the spread of 1,000 refits to resampled subjects."""
    truth = simulate.cohort(500, seed=0, **SIMULATED["One number, by outcome"])

    def curves(data):
        adjusted = fit(truth.formula, data).adjusted("z1", [0, 1])
        return pd.concat([adjusted.survival([0.5, TIME]), adjusted.contrast([0.5, TIME])])

    draws = (truth.data.sample(frac=1, replace=True, random_state=run) for run in range(RUNS))
    spread = np.std([curves(each).estimate for each in draws], axis=0, ddof=1)
    ratios = curves(truth.data).se.to_numpy() / spread
    yield pd.DataFrame({"quantity": range(len(ratios)), "rmse": ratios, "runs": RUNS})


def competing():
    risks = simulate.cohort(100, **COMPETING).adjusted("trt", [0, 1], [TIME]).event
    for method in ("likelihood", "raked", "censoring"):

        def trial(run, method=method):
            truth = simulate.cohort(1000, seed=run, **COMPETING)
            options = {} if method == "censoring" else truth.options
            res = fit(truth.formula, truth.data, "raked" if method == "raked" else "em", **options)
            adjusted = res.adjusted("trt")
            incidence, contrast = adjusted.incidence([TIME]), adjusted.contrast([TIME])
            # With no competing cause, the contrast is one of survival.
            sign = -1 if method == "censoring" else 1
            return [
                *coefficients(res, truth.params),
                *band("incidence", risks.iloc[0], incidence),
                *band("difference", sign * (risks.iloc[1] - risks.iloc[0]), contrast),
            ]

        yield summarised("Labelled by cause", method, trial, RUNS)


def populations():
    """A cohort with no gaps, its terms, the variables to hide, and how many subjects to draw.

    The number comes last. It is skewed, and is given with the scale on which it is nearly normal.
    """
    pbc = datasets.load_pbc().dropna().assign(event=lambda d: 1 * (d.status == 2))
    pbc = pbc.assign(log_bili=np.log(pbc.bili), copper=pbc.copper / 100)
    yield "PBC", pbc, ["age", "log_bili", "albumin", "hepato", "copper"], 3, "log", len(pbc)
    wilms = datasets.load_wilms("full").rename(columns={"edrel": "time", "rel": "event"})
    wilms = wilms.assign(late=1 * (wilms.stage > 2), histol=wilms.histol - 1, age=wilms.age / 12)
    yield "Wilms", wilms, ["late", "histol", "age"], 2, "log1p", 1500


def hidden(cohort, terms, n_hidden, n, run):
    """A draw with no gaps, and with each value hidden for 45% of events and 20% of the rest."""
    rng = np.random.default_rng(run)
    full = cohort[["time", "event", *terms]].sample(n, replace=True, random_state=rng)
    full, share = full.reset_index(drop=True), np.where(full.event, 0.45, 0.2)
    return full, full.assign(**{t: full[t].mask(rng.random(n) < share) for t in terms[-n_hidden:]})


def real(runs=500, methods=("no gaps", "likelihood", "own scale", "raked", "complete cases")):
    for design, cohort, terms, n_hidden, scale, n in populations():
        formula = f"Surv(time, event) ~ {' + '.join(terms)}"
        truth, bar = fit(formula, cohort).params, f" | normal(np.{scale}({terms[-1]}))"

        def trial(run, method, case=(cohort, terms, n_hidden, n), formula=formula, bar=bar):
            full, data = hidden(*case, run)
            if method in ("no gaps", "own scale"):
                return fit(formula, full if method == "no gaps" else data, missing="model")
            how = {"likelihood": "em", "raked": "raked", "complete cases": "complete-case"}[method]
            return fit(formula + bar, data, how, missing="model")

        for method in methods:
            yield summarised(
                design, method, lambda run, m=method, t=truth: coefficients(trial(run, m), t), runs
            )


def imputation():
    """mice and smcfcs with 10 imputations, and our fits to the same fewer draws."""
    for method, runs in (("mice", 100), ("smcfcs", 30)):
        yield from real(runs, ("no gaps", "likelihood"))
        for design, cohort, terms, n_hidden, scale, n in populations():
            truth = fit(f"Surv(time, event) ~ {' + '.join(terms)}", cohort).params
            draws = (
                hidden(cohort, terms, n_hidden, n, run)[1].assign(run=run) for run in range(runs)
            )
            data, number = pd.concat(draws), terms[-1]
            data[number] = getattr(np, scale)(data[number])
            back = f"I({'exp' if scale == 'log' else 'expm1'}({number}))"
            found = impute(method, data, " + ".join([*terms[:-1], back]), 10)

            def trial(run, found=found, truth=truth):
                estimate, se = found[run, :-1].reshape(2, -1)
                return list(
                    zip(
                        truth.index,
                        truth,
                        estimate,
                        estimate - Z * se,
                        estimate + Z * se,
                        strict=True,
                    )
                )

            yield summarised(design, method, trial, runs)


def impute(method, data, terms, imputations):
    """For each run, R's pooled coefficients, their errors, and the seconds that it took."""
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        data.to_csv(file.name, index=False)
        command = ["Rscript", HERE / "imputation.R", method, file.name, terms, str(imputations)]
        lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return np.array([line.split() for line in lines.splitlines()], dtype=float)


def coverage(rows):
    return coverage_span(rows.set_index("quantity").coverage)


def write(table):
    part, rows = dict(list(table.groupby("part"))), []
    for design, own in part["simulation"].groupby("design", sort=False):
        curve = own.quantity == "difference"
        slope = own[own.quantity.isin(["z1", "np.log(z1)"])].iloc[0]
        bias = f"{slope.bias / slope.truth:+.0%}"
        rows.append([design, coverage(own[~curve]), coverage(own[curve]), bias])
    header = ["Gaps", "Coefficients cover, %", "Survival difference, %", "Bias of `z1`"]
    ratios = span(part["bootstrap"].rmse, 2)
    text = (
        f"\n\nThe errors of adjusted curves and their differences were {ratios} of the bootstrap's."
    )
    publish("validation.md", "gaps", markdown(header, rows) + text)

    rows = []
    for method, own in part["competing"].groupby("method", sort=False):
        named, curve = own.set_index("quantity"), own.quantity.isin(["incidence", "difference"])
        label, incidence = named.loc["C(S)[T.2]"], named.loc["incidence"]
        means = [f"{each.truth + each.bias:.3f}" for each in (label, incidence)]
        covers = [f"{named.coverage[name]:.1f}" for name in ("incidence", "difference")]
        rows.append([method, means[0], coverage(own[~curve]), means[1], *covers])
    header = ["Fit", f"Label's coefficient ({label.truth:g})", "Coefficients cover, %"]
    header += [f"Incidence ({incidence.truth:.3f})", "It covers, %", "A difference, %"]
    publish("validation.md", "competing", markdown(header, rows))

    both, rows = pd.concat([part["real"], part["imputation"]]), []
    for (design, runs), same in both.groupby(["design", "runs"], sort=False):
        floor = same.rmse[same.method == "no gaps"].to_numpy()
        for method, own in same.groupby("method", sort=False):
            if method != "no gaps" or runs == both.runs.max():
                name = f"{design} ({runs:.0f})"
                rows.append([name, method, coverage(own), span(own.rmse / floor, 2)])
    header = ["Cohort (draws)", "Method", "Coverage, %", "RMSE over that with no gaps"]
    publish("validation.md", "real gaps", markdown(header, sorted(rows, key=lambda row: row[0][0])))


if __name__ == "__main__":
    parts = {each.__name__: each for each in (simulation, bootstrap, competing, real, imputation)}
    for name in sys.argv[1:] or parts:
        if name != "tables":
            found = pd.concat(parts[name]()).assign(part=name).round(5)
            others = pd.read_csv(TABLE).query("part != @name") if TABLE.exists() else None
            pd.concat([others, found]).to_csv(TABLE, index=False)
    write(pd.read_csv(TABLE))
