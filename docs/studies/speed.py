"""Measure speed and memory beside the peers, and write the tables of docs/performance.md.

    python docs/studies/speed.py PEERS_PYTHON

PEERS_PYTHON is a Python with lifelines and the Rust-backed survival. R needs survival, mice and
nnet. It runs on Linux, takes about 40 minutes on an idle machine, and needs 12 GB of memory.
"""

import os
import platform
import re
import subprocess
import sys
import tempfile
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pages import markdown, publish

from stratcoxmiss import simulate

HERE = Path(__file__).parent
SCRATCH = tempfile.TemporaryDirectory()
SMALL, MEDIUM, LARGE, HUGE = 1000, 100_000, 1_000_000, 10_000_000
REPEATS = {SMALL: 51, MEDIUM: 7, LARGE: 3, HUGE: 1}
ROUNDS = 3
QUADRUPLING = (MEDIUM // 4, MEDIUM, 4 * MEDIUM)
versions = {}


class Measured(NamedTuple):
    seconds: float
    megabytes: float


class Ratio(NamedTuple):
    name: str
    ours: float
    theirs: float
    target: float | None
    unit: str = "s"


@cache
def table_file(n, suffix, unlabelled=0.5, covariates=10, strata=3, late=False, step=None):
    data = simulate.cohort(
        n,
        n_strata=strata,
        unlabelled=unlabelled,
        beta=np.linspace(-0.5, 0.5, covariates) * np.sqrt(10 / covariates),
        surrogates=[1, -1, 0.5],
        confounding=0,
        follow_up=2.2,
        time_step=step,
        seed=0,
    ).data
    if late:
        data["entry"] = data.time * np.random.default_rng(0).uniform(0, 0.5, n)
    path = Path(SCRATCH.name) / f"{n} {unlabelled} {covariates} {strata} {late} {step}.{suffix}"
    if suffix == "csv":
        data.to_csv(path, index=False)
    else:
        np.savez(path, **data)
    return path


def measure(job, n, repeats=None, **case):
    return run(job, n, repeats or REPEATS[n], **case)


@cache
def run(job, n, repeats, **case):
    if job in ("coxph", "mice"):
        command = ["Rscript", HERE / "peers.R", job, table_file(n, "csv")]
    else:
        python = sys.argv[1] if job in ("survival", "lifelines") else sys.executable
        command = [python, HERE / "timing.py", job, table_file(n, "npz", **case)]
    command.append(str(repeats))
    words = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.split()
    print(job, n, case, *words, flush=True)
    versions[job] = words[-1]
    return Measured(float(words[0]), float(words[1]))


def targets():
    """Repeat the comparisons in rounds, since a shared machine's speed drifts over minutes."""
    rounds = []
    for _ in range(ROUNDS):
        run.cache_clear()
        rounds.append(list(comparisons()))
    for same in zip(*rounds, strict=True):
        name, _, _, target, unit = same[0]
        pairs = np.array([(one.ours, one.theirs) for one in same])
        (ours, theirs), each = np.median(pairs, axis=0), pairs[:, 0] / pairs[:, 1]
        met = target is not None and ours <= target * theirs
        yield [
            name,
            f"{ours:,.3g} {unit}",
            f"{theirs:,.3g} {unit}",
            f"{ours / theirs:.2f}",
            f"{each.min():.2f} to {each.max():.2f}",
            "" if target is None else f"{target:g}: {'met' if met else 'MISSED'}",
        ]


def comparisons():
    def seconds(*arguments, **case):
        return measure(*arguments, **case).seconds

    for n in (MEDIUM, LARGE):
        yield Ratio(f"Half unlabelled, {n:,} rows; R", seconds("fit", n), seconds("coxph", n), 1)
    for n in (MEDIUM, LARGE):
        rust = seconds("survival", n)
        yield Ratio(f"No bar, {n:,} rows; Rust", seconds("no bar", n), rust, 1)
        labelled = seconds("fit", n, unlabelled=0)
        yield Ratio(f"All labelled, with a stratum model, {n:,} rows; Rust", labelled, rust, None)
    half = seconds("fit", MEDIUM)
    yield Ratio("90% unlabelled; half", seconds("fit", MEDIUM, unlabelled=0.9), half, 3)
    yield Ratio("1,000 rows; `PHReg`", seconds("fit", SMALL), seconds("statsmodels", SMALL), 0.5)
    yield Ratio("Whole baselines with errors; the fit", seconds("curves", MEDIUM), half, 3)
    for few, many in ((MEDIUM, LARGE), (LARGE, HUGE)):
        name = f"{many:,} rows; {few:,}"
        yield Ratio(name, seconds("fit", many), seconds("fit", few), 15)
        more, less = (measure("fit", n, 1).megabytes / 1000 for n in (many, few))
        yield Ratio(f"Memory, {name}", more, less, 11, "GB")
    yield Ratio(
        "Memory, 1,000,000 rows; 1 GB", measure("fit", LARGE, 1).megabytes / 1000, 1, 1, "GB"
    )


def peers():
    ours = measure("fit", MEDIUM).seconds
    for name, job, repeats in [
        ("lifelines", "lifelines", 3),
        ("statsmodels' `PHReg`", "statsmodels", 3),
        ("R's `mice`: 20 imputations of the missing half, and 20 fits", "mice", 1),
    ]:
        theirs = measure(job, MEDIUM, repeats).seconds
        yield [name, f"{theirs:.3g} s", f"{theirs / ours:.0f}"]


def variations():
    for name, job, case in [
        ("None", "fit", {}),
        ("50 covariates", "fit", {"covariates": 50}),
        ("20 strata", "fit", {"strata": 20}),
        ("Late entry", "fit", {"late": True}),
        ("Efron's rule, times rounded to 0.001", "efron", {"step": 0.001}),
        ("Predicting survival at 10 times for every row", "predict", {}),
    ]:
        yield [name, *(f"{measure(job, n, 3, **case).seconds:.3g} s" for n in QUADRUPLING)]


def machine():
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "pandas", "statsmodels"))
    return (
        f"Measured on {os.cpu_count()} virtual cores ({processor}), with Python "
        f"{platform.python_version()}, {libraries}; R's survival {versions['coxph']} and mice "
        f"{versions['mice']}; Rust-backed survival {versions['survival']}; lifelines "
        f"{versions['lifelines']}."
    )


if __name__ == "__main__":
    for table, header in [
        (targets, ["Measure; compared with", "Ours", "Other", "Ratio", "By round", "Target"]),
        (peers, ["Peer, 100,000 rows", "Time", "Times ours"]),
        (variations, ["Change", *(f"{n:,} rows" for n in QUADRUPLING)]),
    ]:
        publish("performance.md", table.__name__, markdown(header, table()))
    publish("performance.md", "machine", machine())
