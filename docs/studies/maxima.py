"""How often random starts find a higher maximum than the default fit, on masked real data.

python docs/studies/maxima.py [masks for each design and share] [first seed]
python docs/studies/maxima.py tails [--stored]

The rule in likelihood/starts.py was chosen on seeds from 1,000 on.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

from stratcoxmiss import StratifiedCox, datasets, simulate
from stratcoxmiss.likelihood.maximise import maximise
from stratcoxmiss.likelihood.steps import initial_state

RANDOM_STARTS = 30
HIGHER = 0.01
PBC = "Surv(time, status == 2) ~ age + np.log(bili)"
WILMS = "Surv(edrel, rel) ~ age"
# The label, the formula, and the shares of labels that are kept.
DESIGNS = {
    "PBC, enlarged liver": ("hepato", f"{PBC} + albumin | strata(S)", (0.1, 0.2, 0.4)),
    "PBC, three stages": ("stage.clip(lower=2)", f"{PBC} | strata(S)", (0.15, 0.25, 0.5)),
    "PBC, four stages": ("stage", f"{PBC} | strata(S)", (0.2, 0.35, 0.6)),
    "PBC, three stages, one baseline": ("stage.clip(lower=2)", f"{PBC} + C(S) | S", (0.1, 0.25)),
    "Wilms, histology": (
        "histol",
        f"{WILMS} + C(stage) | strata(S) ~ C(instit) + age + C(stage)",
        (0.02, 0.05, 0.15),
    ),
    "Wilms, histology × age": ("histol", f"{WILMS} + age:C(S) | strata(S)", (0.05, 0.15)),
    "Wilms, four stages": ("stage", f"{WILMS} + C(histol) | strata(S)", (0.03, 0.08, 0.2)),
}


def best_of_random_starts(likelihood, rng, count=RANDOM_STARTS, spreads=(0.3, 1, 2)):
    """Unlike the package's own starts, these vary in spread, and their ratios follow no trend."""
    centre, shape = likelihood.start().theta, likelihood.sample.timeline.possible.shape

    def start():
        theta = centre + rng.choice(spreads) * rng.normal(size=len(centre))
        factor = np.exp(rng.choice([0, 1, 3]) * rng.normal(size=shape))
        return initial_state(likelihood.sample, theta, factor)

    return max(maximise(start, None, 100, 1e-3).state.llf for _ in range(count))


def trial(name, share, seed):
    label, formula, _ = DESIGNS[name]
    data = datasets.load_pbc() if name.startswith("PBC") else datasets.load_wilms("full")
    data = data.assign(S=data.eval(label)).dropna(subset="S")
    rng = np.random.default_rng([seed, round(100 * share), list(DESIGNS).index(name)])
    # A mask that hides a whole level would change the model.
    while (masked := data.S.where(rng.random(len(data)) < share)).nunique() < data.S.nunique():
        pass
    fits, seconds = {}, {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for starts in (1, "auto"):
            began = time.process_time()
            model = StratifiedCox.from_formula(formula, data.assign(S=masked))
            fits[starts] = model.fit(starts=starts)
            seconds[starts] = time.process_time() - began
        complete = StratifiedCox.from_formula(formula, data).fit()
    res, best = fits["auto"], best_of_random_starts(model.likelihood, rng)
    maxima = res.mle_retvals["maxima"]
    hazard = ~res.params.index.str.startswith("S[")
    off = (((maxima - complete.params) / complete.bse).loc[:, hazard] ** 2).sum(axis=1).to_numpy()
    return {
        "design": name,
        "share": share,
        "seed": seed,
        "one_beaten": best - fits[1].llf > HIGHER,
        "beaten": best - res.llf > HIGHER,
        "shortfall": best - res.llf,
        "starts": res.mle_retvals["starts"],
        "maxima": len(maxima),
        "warned": any("several maxima" in str(w.message) for w in caught),
        "highest_nearest": off.argmin() == 0,
        "one_seconds": seconds[1],
        "seconds": seconds["auto"],
    }


def row(name, trials):
    counts = trials.one_beaten, trials.beaten, trials.maxima > 1, trials.warned
    return name, len(trials), *(count.sum() for count in counts)


def report(trials):
    from pages import markdown

    header = ["Data", "Masks", "One start beaten", "Default beaten", "Several maxima", "Warned"]
    rows = [row(*group) for group in trials.groupby(trials.design.str.partition(",")[0])]
    warned = trials[trials.warned]
    return (
        f"{markdown(header, rows)}\n\n"
        f"The default took {trials.starts.mean():.0f} starts and {trials.seconds.mean():.1f} s on "
        f"average, against {trials.one_seconds.mean():.2f} s for one start. In "
        f"{warned.highest_nearest.sum()} of the {len(warned)} fits that warned, the highest "
        "maximum had the hazard coefficients nearest to those from all the labels."
    )


def crossed_with_the_label(seed, n=2000):
    """A count whose logarithm acts on the hazard, entered as it is; 30% have a label."""
    rng = np.random.default_rng(seed)
    nodes, label = np.floor(rng.exponential(size=n) ** 1.5 * 2.5), 1.0 * (rng.random(n) < 0.7)
    t = rng.exponential(1 / (0.03 * np.exp(0.7 * np.log1p(nodes) + 0.3 * label)))
    end = rng.uniform(5, 15, n)
    data = pd.DataFrame({"t": np.minimum(t, end), "e": t < end, "nodes": nodes})
    data["S"] = np.where(rng.random(n) < 0.3, label, np.nan)
    return StratifiedCox.from_formula("Surv(t, e) ~ nodes + nodes:C(S) | strata(S) ~ nodes", data)


def skewed_number(seed):
    drawn = simulate.cohort(400, n_strata=1, markers=[0.2], skewed=True, seed=seed)
    return StratifiedCox.from_formula(drawn.formula, drawn.data)


def tail_trial(draw, seed):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        one, res = (draw(seed).fit(starts=starts, check=False) for starts in (1, "auto"))
        # Wider moves would overflow in the tail.
        rng = np.random.default_rng(seed)
        best = best_of_random_starts(res.model.likelihood, rng, 6, (0.1, 0.2))
    return {
        "design": draw.__name__.replace("_", " ").capitalize(),
        "one_beaten": max(best, res.llf) - one.llf > HIGHER,
        "beaten": best - res.llf > HIGHER,
        "starts": res.mle_retvals["starts"],
        "maxima": len(res.mle_retvals["maxima"]),
        "warned": any("several maxima" in str(w.message) for w in caught),
    }


def tails():
    from pages import markdown, publish

    path = Path(__file__).with_name("tails.csv")
    if "--stored" not in sys.argv:
        runs = [(crossed_with_the_label, 60), (skewed_number, 10)]
        trials = [tail_trial(draw, seed) for draw, count in runs for seed in range(count)]
        pd.DataFrame(trials).to_csv(path, index=False)
    header = ["Data", "Samples", "One start beaten", "Default beaten", "Several maxima", "Warned"]
    rows = [row(*group) for group in pd.read_csv(path).groupby("design")]
    publish("validation.md", "tails", markdown(header, rows))


if __name__ == "__main__" and "tails" in sys.argv:
    tails()
elif __name__ == "__main__":
    from pages import publish

    count = int(sys.argv[1]) if sys.argv[1:] else 20
    first = int(sys.argv[2]) if sys.argv[2:] else 0
    cases = [
        (name, share, seed)
        for seed in range(first, first + count)
        for name, (*_, shares) in DESIGNS.items()
        for share in shares
    ]
    runs = Parallel(-1, return_as="generator")(delayed(trial)(*case) for case in cases)
    trials = pd.DataFrame(tqdm(runs, total=len(cases)))
    trials.round(3).to_csv(Path(__file__).with_suffix(".csv"), index=False)
    publish("validation.md", "maxima", report(trials))
