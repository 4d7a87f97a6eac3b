"""Measure speed and memory against their targets, and write the tables of docs/performance.md.

    python docs/studies/speed.py PEERS_PYTHON [--parts PART ...] [--rows N]

PEERS_PYTHON is a Python with lifelines and the Rust-backed survival. R needs survival, mice and
nnet. It runs on Linux, from a Git checkout. All the parts take about 11 minutes on an idle
machine, and `growth` needs 12 GB of memory.
"""

import argparse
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
from pages import DOCS, markdown, publish

from stratcoxmiss import simulate

HERE = Path(__file__).parent
SCRATCH = tempfile.TemporaryDirectory()
ROWS = 100_000
# The last revision without label terms.
EARLIER = "a3171cf"
# Four times the rows take 4 times as long if the cost is linear, and 16 times if it is quadratic.
LINEAR = 6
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
    """A comparison, of times unless the unit is GB. A `check` is printed but not published.

    Its `name` is the job and the yardstick, with a semicolon between them.
    """

    name: str
    ours: Measured
    other: Measured
    target: float | None = None
    unit: str = "s"
    check: bool = False

    def cells(self):
        ours, other = (one.gigabytes if self.unit == "GB" else one.seconds for one in self[1:3])
        ratio, target = ours / other, self.target
        verdict = f"{target:g}: {'met' if ratio <= target else 'MISSED'}" if target else ""
        amounts = [f"{amount:,.3g} {self.unit}" for amount in (ours, other)]
        job, yardstick = self.name.split("; ")
        return [job, amounts[0], yardstick, f"{ratio:.3g}", amounts[1], verdict]


# Each part measures its own yardstick, since a shared machine's speed drifts over minutes.


def fit(n):
    for rows, repeats in ((n, 7), (10 * n, 3)):
        ours, rust = measure("fit", rows, repeats), measure("survival", rows, repeats)
        yield Row(f"Half unlabelled, {rows:,} rows; Rust", ours, rust, 1)
        yield Row(f"No bar, {rows:,} rows; Rust", measure("no bar", rows, repeats), rust, 1)
        in_r = measure("coxph", rows, repeats // 2)
        yield Row(f"Half unlabelled, {rows:,} rows; R", ours, in_r, 1)
    yield Row("1,000 rows; `PHReg`", measure("fit", 1000, 21), measure("statsmodels", 1000, 7), 0.5)


def shapes(n):
    plain = measure("fit", n, 7)
    yield Row("Late entry; the plain case", measure("fit", n, 5, late=True), plain, 2)
    yield Row("20 strata; 3", measure("fit", n, 2, strata=20), plain, 6)
    yield Row("90% unlabelled; half", measure("fit", n, unlabelled=0.9), plain, 3)
    yield Row("All labelled; half", measure("fit", n, unlabelled=0), plain)
    yield Row("50 covariates; 10", measure("fit", n, covariates=50), plain)
    yield Row("Efron's rule, times rounded to 0.001; none", measure("efron", n, step=1e-3), plain)


def labels(n):
    # These differ by less than the machine drifts, so they take turns.
    jobs = [("fit", EARLIER), ("fit", None), ("interaction", None), ("one baseline", None)]
    rounds = [[measure(job, n, 3, revision) for job, revision in jobs] for _ in range(7)]
    earlier, plain, *with_terms = (Measured(*each) for each in np.median(rounds, axis=0))
    yield Row(f"No label terms; revision {EARLIER}", plain, earlier, 1, check=True)
    yield Row(f"Memory, no label terms; revision {EARLIER}", plain, earlier, 1, "GB", check=True)
    names = r"`x1:C(S) \| strata(S)`", r"`x1 * C(S) \| S`"
    for terms, ours in zip(names, with_terms, strict=True):
        yield Row(f"{terms}; no label terms", ours, plain, 1.5)
        yield Row(f"Memory, {terms}; no label terms", ours, plain, 1.5, "GB", check=True)


def methods(n):
    plain, raked = measure("fit", n, 7), measure("raked", n)
    yield Row("Raked; the default fit", raked, plain, 2)
    more = measure("raked", 4 * n, 1)
    yield Row(f"Raked, {4 * n:,} rows; {n:,}", more, raked, LINEAR, check=True)
    yield Row("A path of 13 tilts; the fit", measure("fit: tilts", n, 1), plain, 10)


def curves(n):
    plain = measure("fit", n, 7)
    yield Row("`summary()`; the fit", measure("fit: summary", n), plain, 0.5)
    yield Row("Survival at 10 times for every row; the fit", measure("fit: predict", n), plain)
    yield Row("Whole baselines; the fit", measure("fit: baselines", n), plain, 3)
    for name, job, target in [
        ("The whole average curve", "fit: average", 3),
        ("Two whole adjusted curves", "fit: adjusted", 3),
        ("Their contrast", "fit: contrast", 3),
        ("`restricted_mean` for every row", "fit: restricted mean", 3),
        ("Whole robust baselines", "robust: baselines", 5),
        ("Whole raked baselines", "raked: baselines", 5),
        ("The robust average curve", "robust: average", 5),
        ("The raked average curve", "raked: average", 5),
    ]:
        ours = measure(job, n, 1)
        yield Row(f"{name}; the default fit", ours, plain, target)
        fewer = measure(job, n // 4, 2)
        yield Row(f"{name}; at {n // 4:,} rows", ours, fewer, LINEAR, check=True)


def growth(n):
    sizes = {n: measure("fit", n, 7), 10 * n: measure("fit", 10 * n, 2)}
    earlier = measure("fit", 10 * n, 1, EARLIER)
    yield Row(
        f"Memory, {10 * n:,} rows; revision {EARLIER}", sizes[10 * n], earlier, 1, "GB", check=True
    )
    sizes[100 * n] = measure("fit", 100 * n, 1)
    for few, target in ((n, 15), (10 * n, 12)):
        name = f"{10 * few:,} rows; {few:,}"
        yield Row(name, sizes[10 * few], sizes[few], target)
        yield Row(f"Memory, {name}", sizes[10 * few], sizes[few], 11, "GB")


def peers(n):
    plain = measure("fit", n, 7)
    for name, job in [
        ("lifelines", "lifelines"),
        ("statsmodels' `PHReg`", "statsmodels"),
        ("R's `mice`, with 20 imputations and 20 fits", "mice"),
    ]:
        yield Row(f"The fit; {name}", plain, measure(job, n, 1))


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
    parts = {part.__name__: part for part in (fit, shapes, labels, methods, curves, growth, peers)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("peers_python")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--rows", type=int, default=ROWS, help="another size is only printed")
    options = parser.parse_args()
    header, everything = ["Job", "Cost", "Compared with", "Ratio", "Its cost", "Target"], []
    for name in options.parts:
        rows = list(parts[name](options.rows))
        everything += [row.cells() for row in rows]
        if options.rows == ROWS:
            shown = [row.cells()[:4] for row in rows if not row.check]
            publish("performance.md", name, markdown(header[:4], shown))
    print(f"\n{markdown(header, everything)}")
    if options.rows == ROWS and {"fit", "peers"} <= set(options.parts):
        publish("performance.md", "machine", machine())
