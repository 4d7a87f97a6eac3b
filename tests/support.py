"""Data and shorthands that many tests use."""

import json
from contextlib import nullcontext
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from stratcoxmiss import StratifiedCox, datasets, simulate
from stratcoxmiss.exceptions import DataWarning, EstimatorWarning

REFERENCE = Path(__file__).parent / "reference"
WILMS = "Surv(edrel, rel) ~ age + C(stage) | strata(histol) ~ C(instit) + age + C(stage)"
AWKWARD_LABELS = ["<b>", "a_b & 5%", "$x$", "=1+1", "one, two"]
SIMULATED = "Surv(time, event) ~ x1 + x2 | strata(S) ~ w1 + x1"


def fit(
    formula,
    data,
    *,
    method="em",
    cov_type="observed",
    groups=None,
    tilt=None,
    check=False,
    **options,
):
    model = StratifiedCox.from_formula(formula, data, **options)
    return model.fit(method=method, cov_type=cov_type, groups=groups, tilt=tilt, check=check)


def warned_fit(formula, data, **options):
    """A fit that must warn, and all that its warnings say."""
    with pytest.warns((EstimatorWarning, ConvergenceWarning, DataWarning)) as caught:
        res = fit(formula, data, **options)
    return res, " ".join(str(warning.message) for warning in caught)


def cohort(n=300, seed=0, **options):
    return simulate.cohort(n, seed=seed, **options).data


@cache
def wilms_fit():
    return fit(WILMS, datasets.load_wilms())


@cache
def awkward_names_fit():
    data = cohort(900, n_strata=5).rename(columns={"x2": "=1+1", "time": "$t$"})
    data["S"] = data.S.map(dict(enumerate(AWKWARD_LABELS, 1)))
    return fit("Surv(`$t$`, event) ~ x1 + `=1+1` | strata(S) ~ w1 + x1", data)


def split_rows(data, at):
    """Cut each subject's follow-up at the times `at`."""
    data = data.assign(id=np.arange(len(data)), entry=data.get("entry", 0.0))
    pieces = []
    for start, stop in zip([-np.inf, *at], [*at, np.inf], strict=True):
        piece = data[(data.time > start) & (data.entry < stop)]
        pieces.append(
            piece.assign(
                entry=piece.entry.clip(lower=start),
                time=piece.time.clip(upper=stop),
                event=piece.event * (piece.time <= stop),
            )
        )
    return pd.concat(pieces, ignore_index=True)


def assert_same_fit(left, right, times=(0.5, 1.0), rtol=1e-5):
    np.testing.assert_allclose(left.params, right.params, rtol=rtol, atol=1e-6)
    np.testing.assert_allclose(left.bse, right.bse, rtol=rtol)
    tables = [r.baseline_cumulative_hazard(times)[["estimate", "se"]] for r in (left, right)]
    np.testing.assert_allclose(*tables, rtol=rtol, atol=1e-9)


# Each case of make_reference.R: its file, outcome, always-known strata and options.
R_CASES = {
    "plain": ("subjects", "time, event", "", {}),
    "unstratified": ("subjects", "time, event", "", {}),
    "entry": ("subjects", "entry, time, event", "", {}),
    "intervals": ("intervals", "entry, time, event", "", {"id": "id"}),
    "weights": ("subjects", "time, event", "", {"weights": "wt"}),
    "offset": ("subjects", "time, event", "", {"offset": "off"}),
    "centres": ("subjects", "time, event", "centre", {}),
    "robust": ("subjects", "time, event", "", {"cov_type": "robust", "groups": "family"}),
    "together": (
        "intervals",
        "entry, time, event",
        "centre",
        {"id": "id", "weights": "wt", "offset": "off", "cov_type": "robust", "groups": "family"},
    ),
}
R_TIMES = [3, 6, 9]


@cache
def r_output():
    return json.loads((REFERENCE / "coxph.json").read_text())


@cache
def r_case(name, ties, bar):
    """Our fit of a case, with S after the bar or among the hazard terms, and R's output."""
    file, outcome, centre, options = R_CASES[name]
    known = [] if bar or name == "unstratified" else ["S"]
    known += [centre] if centre else []
    formula = f"Surv({outcome}) ~ x + g" + (f" + strata({', '.join(known)})" if known else "")
    formula += " | strata(S) ~ w" if bar and name != "unstratified" else ""
    data = pd.read_csv(REFERENCE / f"{file}.csv")
    as_counts = "weights" in options and "cov_type" not in options
    with pytest.warns(EstimatorWarning, match="not whole numbers") if as_counts else nullcontext():
        res = fit(formula, data, ties=ties, **options)
    return res, r_output()[ties][name], data
