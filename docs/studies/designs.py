"""The designs of the validation study: how each data set is drawn, fitted and judged."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import stats

from stratcoxmiss import simulate

SHAPES, SCALES = np.array([0.7, 2.0]), np.array([2.0, 1.0])
RIVALS = ("all labels", "free jumps", "complete cases", "calibration")
FEW = dict.fromkeys(RIVALS, 200)


@dataclass(frozen=True)
class Design:
    """`runs` counts the data sets of each other method. `is_target`: the default should work."""

    name: str
    n: int = 1000
    cohort: dict = field(default_factory=dict)
    alter: Callable | None = None
    options: dict = field(default_factory=dict)
    fit_options: dict = field(default_factory=dict)
    runs: dict = field(default_factory=FEW.copy)
    default_runs: int = 1000
    is_target: bool = True

    @property
    def methods(self):
        return {"default": self.default_runs, **self.runs}

    def draw(self, run):
        rng = np.random.default_rng([*self.name.encode(), run])
        truth = simulate.cohort(self.n, seed=rng, **self.cohort)
        return truth if self.alter is None else self.alter(truth, rng)


def _redrawn(data, rng, *, entry=0.0, switch=np.inf, later=0.0, exponential=None):
    """Draw outcomes for subjects alive at `entry`, whose log risk moves by `later` at `switch`."""
    shape, scale = SHAPES[data.S_true - 1], SCALES[data.S_true - 1]
    risk = np.exp(0.5 * data.x1 - 0.7 * data.x2).to_numpy()
    if exponential is None:
        exponential = rng.standard_exponential(len(data))
    reached = (entry / scale) ** shape + exponential / risk
    beyond = (reached - (switch / scale) ** shape).clip(0)
    failure = scale * (reached + beyond * np.expm1(-np.asarray(later))) ** (1 / shape)
    censoring = entry + rng.uniform(0, 3, len(data))
    return data.assign(time=np.minimum(failure, censoring), event=(failure <= censoring) * 1)


def _with_entry(truth, data):
    return replace(truth, data=data, formula=truth.formula.replace("Surv(", "Surv(entry, "))


def late_entry(truth, rng):
    entry = rng.uniform(-0.3, 0.7, len(truth.data)).clip(0)
    return _with_entry(truth, _redrawn(truth.data, rng, entry=entry).assign(entry=entry))


def time_varying(truth, rng):
    n = len(truth.data)
    switch, change = rng.uniform(0.1, 1.5, n), rng.standard_normal(n)
    data = _redrawn(truth.data, rng, switch=switch, later=-0.7 * change).assign(id=np.arange(n))
    reaches = data.time > switch
    first = data.assign(entry=0.0, time=np.minimum(data.time, switch), event=data.event * ~reaches)
    second = data.assign(entry=switch, x2=data.x2 + change)[reaches]
    return _with_entry(truth, pd.concat([first, second], ignore_index=True))


def families(truth, rng):
    """Families of five share x2 and have correlated failure times; the margins follow the model."""
    family = np.arange(len(truth.data)) // 5
    shared, own = rng.standard_normal((2, len(family)))
    exponential = -stats.norm.logcdf(np.sqrt(0.5) * (shared[family] + own))
    data = truth.data.assign(family=family, x2=truth.data.x2.to_numpy()[family])
    return replace(truth, data=_redrawn(data, rng, exponential=exponential))


def fading_effect(truth, rng):
    """The coefficient of x2 moves from −0.7 to −0.4 at time 0.6."""
    return replace(truth, data=_redrawn(truth.data, rng, switch=0.6, later=0.3 * truth.data.x2))


def without_x1(truth, rng):
    return replace(truth, formula=truth.formula.removesuffix(" + x1"))


def centres_of(size):
    def alter(truth, rng):
        data = truth.data.assign(known_stratum=np.arange(len(truth.data)) // size)
        return replace(truth, data=data, formula=truth.formula.replace("|", "+ strata(centre) |"))

    return alter


MAIN = dict.fromkeys(RIVALS, 1000)
WITH_MICE = MAIN | {"mice": 200}
DIAGNOSED = {"all labels": 1000, "factor 1": 1000, "factor 4": 1000}
CHECKED = {"curves": 1000, "tests": 1000}

DESIGNS = [
    Design("base", runs=WITH_MICE | CHECKED | {"operator": 1000, "operator, all labels": 1000}),
    Design("n = 200", n=200),
    Design("n = 500", n=500),
    Design("n = 5,000", n=5000),
    Design("K = 4", cohort={"n_strata": 4}, runs=MAIN | {"free jumps": 200}),
    Design("K = 8", cohort={"n_strata": 8}, runs=FEW | {"free jumps": 50} | DIAGNOSED),
    Design("20% unlabelled", cohort={"unlabelled": 0.2}),
    Design(
        "80% unlabelled, n = 500",
        n=500,
        cohort={"unlabelled": 0.8},
        runs=FEW | CHECKED,
    ),
    Design("90% unlabelled", cohort={"unlabelled": 0.9}, runs=FEW | DIAGNOSED),
    Design("strong surrogate", cohort={"surrogates": [3.0]}),
    Design("useless surrogate", cohort={"surrogates": [0.0]}),
    Design("rare stratum", cohort={"prevalence": [0.95, 0.05]}),
    Design("missing by covariates", cohort={"mechanism": "covariates"}),
    Design("missing by outcome", cohort={"mechanism": "outcome"}, runs=WITH_MICE),
    Design(
        "strongly crossing hazards",
        cohort={"unlabelled": 0.6, "shapes": [0.5, 3], "scales": [8, 0.7]},
        runs=WITH_MICE | DIAGNOSED,
    ),
    Design("late entry", alter=late_entry, default_runs=4000, runs=DIAGNOSED | {"factor 2": 1000}),
    Design("time-varying covariate", alter=time_varying, options={"id": "id"}, runs={}),
    Design(
        "clusters",
        alter=families,
        fit_options={"cov_type": "robust", "groups": "family"},
        runs={"clusters ignored": 1000},
    ),
    *(
        Design(link, cohort={"n_strata": 4, "link": link}, options={"link": link}, runs={})
        for link in ("ordered-logit", "ordered-probit")
    ),
    Design("known strata of 200", alter=centres_of(200), runs={}),
    Design(
        "known strata of 50",
        alter=centres_of(50),
        default_runs=300,
        runs={"complete cases": 300},
        is_target=False,
    ),
    Design(
        "heavy ties",
        cohort={"time_step": 0.25},
        runs=FEW | {"Efron": 1000},
        is_target=False,
    ),
    Design(
        "wrong stratum model",
        cohort={"confounding": 1.5},
        alter=without_x1,
        runs=FEW | {"tests": 200},
        is_target=False,
    ),
    Design("no effects", cohort={"beta": [0, 0]}, default_runs=0, runs={"null tests": 1000}),
    Design("fading effect", alter=fading_effect, default_runs=0, runs={"tests": 500}),
    Design("n = 20,000", n=20_000, default_runs=500, runs={"free jumps": 100}),
]
