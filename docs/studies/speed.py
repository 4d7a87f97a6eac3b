"""Measure speed and memory against their targets, and write the tables of docs/performance.md.

    python docs/studies/speed.py PEERS_PYTHON [--parts PART ...] [--rows N]

PEERS_PYTHON is a Python with lifelines and the Rust-backed survival. R needs survival, mice,
nnet and smcfcs. It runs on Linux, from a Git checkout. All the parts take about 15 minutes on an
idle machine, and `growth` needs 9 GB of memory.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
import tempfile
import timeit
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
from gaps import impute
from pages import DOCS, markdown, publish

from stratcoxmiss import StratifiedCox, datasets, simulate

HERE = Path(__file__).parent
SCRATCH = tempfile.TemporaryDirectory()
ROWS = 100_000
# Version 0.2.0.
EARLIER = "aac3ba7"
# Ten times the rows take 10 times as long if the cost is linear, and 100 times if it is quadratic.
LINEAR = 15
versions = {}


class Measured(NamedTuple):
    seconds: float
    gigabytes: float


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


def source_at(revision):
    """A folder from which Python imports the package as it was."""
    if revision is None:
        return DOCS.parent
    folder = tempfile.mkdtemp(dir=SCRATCH.name)
    archive = subprocess.check_output(["git", "archive", revision, "stratcoxmiss"], cwd=DOCS.parent)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


def measure(job, n, repeats=3, revision=None, **case):
    if job in ("coxph", "mice"):
        command = ["Rscript", HERE / "peers.R", job, table_file(n, "csv")]
    else:
        python = options.peers_python if job in ("survival", "lifelines") else sys.executable
        command = [python, HERE / "timing.py", job, table_file(n, "npz", **case)]
    environment = os.environ | {"PYTHONPATH": str(source_at(revision))}
    words = subprocess.check_output([*command, str(repeats)], text=True, env=environment).split()
    print(job, n, revision or "", case or "", *words, file=sys.stderr)
    versions[job] = words[-1]
    return Measured(float(words[0]), float(words[1]) / 1000)


class Row(NamedTuple):
    """A job beside its yardstick, in time unless the unit is GB, with the most that it may take."""

    job: str
    ours: Measured
    yardstick: str
    other: Measured
    target: float | None = None
    unit: str = "s"

    def cells(self):
        ours, other = (
            m.gigabytes if self.unit == "GB" else m.seconds for m in (self.ours, self.other)
        )
        ratio, target = ours / other, self.target
        verdict = f"{target:g}: {'met' if ratio <= target else 'missed'}" if target else ""
        amounts = [f"{amount:,.3g} {self.unit}" for amount in (ours, other)]
        return [
            self.job,
            amounts[0],
            self.yardstick,
            amounts[1],
            f"{ratio:.2g}" if ratio < 10 else f"{ratio:.0f}",
            verdict,
        ]


# Each part measures its own yardstick, since a shared machine's speed drifts over minutes.


def pbc_beside_smcfcs():
    """Five variables with their own gaps; R's time is that of 30 imputations and their fits."""
    pbc, logged = datasets.load_pbc(), ["bili", "protime", "copper", "chol", "ast"]
    data = pbc[["time", "age", "albumin", "hepato"]].assign(event=1 * (pbc.status == 2))
    terms = " + ".join(["age", "albumin", "hepato", *logged])
    data[logged] = np.log(pbc[logged])

    def ours():
        formula = f"Surv(time, event) ~ {terms}"
        return StratifiedCox.from_formula(formula, data, missing="model").fit(check=False).bse

    seconds = np.median(timeit.repeat(ours, number=1, repeat=7))
    theirs = impute("smcfcs", data.assign(run=1), terms, 30)[0, -1]
    job, yardstick = "PBC, five variables with gaps", "R's `smcfcs`, 30 imputations"
    return Row(job, Measured(seconds, np.nan), yardstick, Measured(theirs, np.nan), 0.01)


def instead(n):
    yield pbc_beside_smcfcs()
    half, known = measure("fit", n, 7), measure("no bar", n, 7)
    yield Row("Half the labels missing", half, "R's `mice`, 20 imputations", measure("mice", n, 1))
    in_r = measure("coxph", n)
    yield Row("Half the labels missing", half, "R's `coxph`, none missing", in_r)
    for name, other in [
        ("R's `coxph`", in_r),
        ("Rust-backed `survival`", measure("survival", n, 7)),
        ("lifelines", measure("lifelines", n, 1)),
        ("statsmodels' `PHReg`", measure("statsmodels", n, 1)),
    ]:
        yield Row("Nothing missing", known, name, other)


def fits(n):
    # These differ by less than the machine drifts, so they take turns.
    jobs = [("fit", EARLIER), ("fit", None), ("checked", None)]
    rounds = [[measure(job, n, 3, revision) for job, revision in jobs] for _ in range(5)]
    earlier, plain, checked = (Measured(*each) for each in np.median(rounds, axis=0))
    yield Row("The standard fit", plain, "Version 0.2.0", earlier, 1)
    for name, ours, target in [
        ("With the test of agreement", checked, 1.7),
        ("Raked", measure("raked", n), 2),
        ("Half of one number missing, and no label", number := measure("number", n), 5),
        ("Half of one number and of the labels missing", measure("label and number", n, 1), None),
        ("The label crossed with a covariate", measure("interaction", n), 1.5),
        ("Late entry", measure("fit", n, late=True), 2),
        ("20 labels in place of 3", measure("fit", n, 1, strata=20), 6),
        ("90% of labels missing", measure("fit", n, unlabelled=0.9), 3),
        ("50 covariates in place of 10", measure("fit", n, covariates=50), None),
    ]:
        yield Row(name, ours, "The standard fit", plain, target)
    yield Row("Raked, for a number", measure("raked number", n), "Its likelihood fit", number, 2)
    yield Row("Two causes", measure("two causes", n), "One of them", measure("one cause", n), 2.5)


def afterwards(n):
    for name, job, target in [
        ("`summary()`", "fit: summary", None),
        ("Whole baselines", "fit: baselines", 3),
        ("Two whole adjusted curves", "fit: adjusted", 3),
        ("`restricted_mean` for every row", "fit: restricted mean", 3),
        ("A path of 13 tilts", "fit: tilts", 10),
        ("A whole raked contrast", "raked: contrast", 5),
        ("A whole adjusted incidence, two causes", "two causes: incidence", 5),
        ("A plan, for a number", "number: plan", 1),
    ]:
        yield Row(name, measure(job, n, 1), "Its fit", measure(job.partition(":")[0], n), target)


def growth(n):
    for name, job in [
        ("The standard fit", "fit"),
        ("Half of one number missing", "number"),
        ("Raked, for a number", "raked number"),
        ("A plan, for a number", "number: plan"),
        ("Two causes", "two causes"),
        ("Their adjusted incidence", "two causes: incidence"),
    ]:
        few, many = measure(job, n, 1 if ":" in job else 3), measure(job, 10 * n, 1)
        yield Row(name, many, f"{n:,} rows", few, LINEAR)
        if job in ("fit", "number"):
            yield Row("Its memory", many, f"{n:,} rows", few, LINEAR, "GB")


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
    parts = {part.__name__: part for part in (instead, fits, afterwards, growth)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("peers_python")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--rows", type=int, default=ROWS, help="another size is only printed")
    options = parser.parse_args()
    header = ["Job", "Cost", "Yardstick", "Its cost", "Ratio", "Target"]
    for name in options.parts:
        table = markdown(header, [row.cells() for row in parts[name](options.rows)])
        if options.rows != ROWS:
            print(table)
            continue
        publish("performance.md", name, table)
        if name == "instead":
            publish("performance.md", "machine", machine())
