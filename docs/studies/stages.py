"""Profile the case of speed.py by stage, and write that table of docs/performance.md.

    python docs/studies/stages.py

It runs on Linux, takes about 5 minutes, and needs 12 GB of memory.
"""

import cProfile
import os
import pstats
import subprocess
import sys

import numpy as np
import pandas as pd
from pages import markdown, publish
from speed import ROWS, table_file

from stratcoxmiss import StratifiedCox

STAGES = {
    "Formula": ("model.py", "from_formula"),
    "Sorting": ("sample.py", "__init__"),
    "Search": ("likelihood.py", "maximise"),
    "Errors": ("fit.py", "covariance"),
}
# By default glibc returns a large array's memory to the kernel as soon as it is freed.
KEEP_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": "100000000000"}


def profile(path):
    data = pd.DataFrame(dict(np.load(path)), copy=False)
    x, w = (" + ".join(data.filter(regex=rf"^{letter}\d")) for letter in "xw")
    formula = f"Surv(time, event) ~ {x} | strata(S) ~ {w}"
    before = os.times()
    with cProfile.Profile() as profiler:
        res = StratifiedCox.from_formula(formula, data).fit()
    _, kernel, *_ = np.subtract(os.times(), before)
    stats = pstats.Stats(profiler).strip_dirs()
    seconds = {(file, name): row[3] for (file, _, name), row in stats.stats.items()}
    parts = [*(seconds[stage] for stage in STAGES.values()), kernel]
    shares = [f"{part / stats.total_tt:.0%}" for part in parts]
    return [f"{stats.total_tt:.3g}", res.mle_retvals["iterations"], *shares]


def row(name, n, **environment):
    command = [sys.executable, __file__, table_file(n, "npz")]
    output = subprocess.check_output(command, text=True, env=os.environ | environment)
    return [name, *output.strip().split("\t")]


if len(sys.argv) > 1:
    print(*profile(sys.argv[1]), sep="\t")
else:
    rows = [row(f"{n:,}", n) for n in (ROWS, 10 * ROWS, 100 * ROWS)]
    rows.append(row(f"{100 * ROWS:,}, memory kept", 100 * ROWS, **KEEP_MEMORY))
    header = ["Rows", "Seconds", "Iterations", *STAGES, "In the kernel"]
    publish("performance.md", "stages", markdown(header, rows))
