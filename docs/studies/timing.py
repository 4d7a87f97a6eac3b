"""Time one fit in a process of its own, for speed.py. The peers' environment runs this too.

    python timing.py JOB FILE REPEATS

It prints the median seconds, the peak megabytes above the table, and the package's version.
"""

import statistics
import sys
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

job, path, repeats = sys.argv[1:]
data = pd.DataFrame(dict(np.load(path)), copy=False)
x, w = (" + ".join(data.filter(regex=rf"^{letter}\d")) for letter in "xw")
outcome = "Surv(entry, time, event)" if "entry" in data else "Surv(time, event)"
plain, modelled = f"{outcome} ~ {x} + strata(S_true)", f"{outcome} ~ {x} | strata(S) ~ {w}"


def ours():
    from stratcoxmiss import StratifiedCox

    formula = plain if job == "no bar" else modelled
    ties = "efron" if job == "efron" else "breslow"

    def fit():
        return StratifiedCox.from_formula(formula, data, ties=ties).fit()

    if job == "curves":
        # Each repeat needs results that have cached nothing.
        fits = [fit() for _ in range(int(repeats))]
        return lambda: fits.pop().baseline_cumulative_hazard()
    if job == "predict":
        res = fit()
        return lambda: res.predict(data, "survival", np.linspace(0.1, 1, 10))
    return lambda: fit().bse


def rust():
    import survival

    return lambda: survival.coxph(plain, data=data, ties="breslow")


def lifelines():
    from lifelines import CoxPHFitter

    columns = data[["time", "event", "S_true", *x.split(" + ")]]
    return lambda: CoxPHFitter().fit(columns, "time", "event", strata="S_true").standard_errors_


def phreg():
    from statsmodels.duration.hazard_regression import PHReg

    return lambda: PHReg.from_formula(f"time ~ {x}", data, "event", strata="S_true").fit().bse


def megabytes(field):
    status = Path("/proc/self/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) * 1024 / 1e6


PEERS = {"survival": rust, "lifelines": lifelines, "statsmodels": phreg}
run = PEERS.get(job, ours)()
Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
before, seconds = megabytes("VmRSS"), []
for _ in range(int(repeats)):
    start = time.perf_counter()
    run()
    seconds.append(time.perf_counter() - start)
print(statistics.median(seconds), megabytes("VmHWM") - before, version(job) if job in PEERS else "")
