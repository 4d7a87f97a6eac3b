"""Time one job in a process of its own, for speed.py. The peers' environment runs this too.

    python timing.py JOB FILE REPEATS

It prints the median seconds, the peak megabytes above the table, and the package's version.
"""

import statistics
import sys
import time
from functools import partial
from importlib import import_module
from importlib.metadata import version
from inspect import signature
from pathlib import Path

import numpy as np
import pandas as pd

job, path, repeats = sys.argv[1:]
data = pd.DataFrame(dict(np.load(path)), copy=False)
x, w = (" + ".join(data.filter(regex=rf"^{letter}\d")) for letter in "xw")
outcome = "Surv(entry, time, event)" if "entry" in data else "Surv(time, event)"
labelled = f"{outcome} ~ {x} | strata(S) ~ {w}"
plain = f"{outcome} ~ {x} + strata(S_true)"
package = import_module(job if job in ("survival", "lifelines") else "stratcoxmiss")


def fit(formula=labelled, table=data, model=None, check=False, **options):
    model = package.StratifiedCox.from_formula(formula, table, **model or {})
    # The earlier revision has no check.
    checks = {"check": check} if "check" in signature(model.fit).parameters else {}
    res = model.fit(**checks, **options)
    assert res.bse.notna().all()
    return res


def lifelines():
    columns = data[["time", "event", "S_true", *x.split(" + ")]]
    return package.CoxPHFitter().fit(columns, "time", "event", strata="S_true").standard_errors_


def phreg():
    from statsmodels.duration.hazard_regression import PHReg

    return PHReg.from_formula(f"time ~ {x}", data, "event", strata="S_true").fit().bse


coins = np.random.default_rng(0).random((2, len(data)))
with_gaps = data.assign(x1=data.x1.where(coins[0] < 0.5))
data["status"] = data.event * (1 + (coins[1] < 0.4))
by_cause = labelled.replace("event", "status == 1")
FITS = {
    "fit": fit,
    "no bar": partial(fit, plain),
    "efron": partial(fit, model={"ties": "efron"}),
    "interaction": partial(fit, f"{outcome} ~ {x} + x1:C(S) | strata(S) ~ {w}"),
    "one baseline": partial(fit, f"{outcome} ~ {x} + x1 * C(S) | S ~ {w}"),
    "robust": partial(fit, cov_type="robust"),
    "raked": partial(fit, method="raked"),
    "checked": partial(fit, check=True),
    "number": partial(fit, f"{plain} | normal(x1)", with_gaps),
    "label and number": partial(fit, f"{labelled} | normal(x1)", with_gaps),
    "raked number": partial(fit, f"{plain} | normal(x1)", with_gaps, method="raked"),
    "one cause": partial(fit, by_cause),
    "two causes": partial(fit, by_cause, model={"competing": "status == 2"}),
    "survival": lambda: package.coxph(plain, data=data, ties="breslow"),
    "lifelines": lifelines,
    "statsmodels": phreg,
}
# A job such as "raked: baselines" times only what follows the fit.
AFTERWARDS = {
    "summary": lambda res: res.summary().as_text(),
    "baselines": lambda res: res.baseline_cumulative_hazard(),
    "average": lambda res: res.survival_curves(data, average=True),
    "adjusted": lambda res: res.adjusted("x1", [0, 1]).survival(),
    "contrast": lambda res: res.adjusted("x1", [0, 1]).contrast(),
    "restricted mean": lambda res: res.restricted_mean(data, 1.5),
    "predict": lambda res: res.predict(data, "survival", np.linspace(0.1, 1, 10)),
    "incidence": lambda res: res.adjusted().incidence(),
    "plan": lambda res: res.plan(len(data) // 10).se,
    "tilts": lambda res: res.sensitivity(2, progress=False),
}


def megabytes(field):
    status = Path("/proc/self/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) * 1024 / 1e6


first, _, then = job.partition(": ")
Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
before, seconds, peaks = megabytes("VmRSS"), [], []
for _ in range(int(repeats)):
    # Each repeat needs results that have cached nothing.
    run = partial(AFTERWARDS[then], FITS[first]()) if then else FITS[first]
    start = time.perf_counter()
    run()
    seconds.append(time.perf_counter() - start)
    peaks.append(megabytes("VmHWM") - before)
    del run
peer = job in ("survival", "lifelines")
# Later repeats would add what the allocator kept from the first.
print(statistics.median(seconds), peaks[0], version(job) if peer else "")
