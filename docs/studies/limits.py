"""Check that each limit is refused within a second under a cap on memory, and that the time to
split a formula is linear in its length.

python docs/studies/limits.py
"""

import contextlib
import gc
import multiprocessing
import platform
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from pages import markdown

from stratcoxmiss import StratifiedCox
from stratcoxmiss.design.formula.parts import split_formula
from stratcoxmiss.exceptions import DataError, FormulaError

N_ROWS = 100_000
# Beyond what the process holds at the start. 2,000 columns of these rows would take 1,526 MiB.
MEMORY_MIB = 256
OUTCOME = "Surv(time, event) ~ "
LENGTHS = (12_000, 96_000)
# Eight times the length takes 8 times as long if linear, and 64 times if quadratic.
MAX_RATIO = 20


def names(n, joint=" + ", letter="a"):
    return joint.join(f"{letter}{k}" for k in range(n))


# What is asked for, the terms that ask for it, and the limit that the message must state.
REFUSALS = [
    ("101 strata", "x | strata(row % 101)", "100"),
    ("a stratum per row, as numbers", "x | strata(x)", "100"),
    ("a stratum per row, as text", "x | strata(text)", "100"),
    ("9,900 crossed strata", "x | strata(row % 100, row % 99)", "100"),
    ("a factor with a level per row", "C(text)", "2,000"),
    ("an interaction of two factors with 1,000 levels", "C(row % 1000):C(row // 100)", "2,000"),
    ("a spline with 10⁹ columns", "bs(x, df=1000000000)", "2,000"),
    ("2,001 terms", names(2001), "2,000"),
    ("all interactions of 100 variables", f"({names(100)})**99", "2,000"),
    ("100 strata predicted by 1,000 columns", "x | strata(row % 100) ~ C(row // 100)", "5,000"),
    ("an interaction of 11 variables", names(11, ":"), "10 variables"),
    ("1,000 terms crossed 10,000 times", f"({names(1000)})" + ":b" * 10_000, "250,000"),
    ("a formula of 10 million characters", "x" * 10**7, "100,000"),
    ("40,000 levels of brackets", "(" * 40_000 + "x" + ")" * 40_000, "100 levels"),
]

# Hazard terms of about n characters.
HOSTILE = {
    "one term, repeated": lambda n: "x+" * (n // 2) + "x",
    "a term added and removed": lambda n: "x" + "+z-z" * (n // 4),
    "a chain of interactions": lambda n: "x:" * (n // 2) + "x",
    "a chain of nestings": lambda n: "x/" * (n // 2) + "x",
    "deep brackets, repeated": lambda n: "+".join(["(" * 99 + "x" + ")" * 99] * (n // 200)),
    "tildes and bars": lambda n: "~|" * (n // 2),
    "an unclosed string of escaped quotes": lambda n: "'" + "\\'" * (n // 2),
    "quoted names": lambda n: "f(" + "`a`," * (n // 4) + ")",
    "unclosed calls of Q in a string": lambda n: "f('" + 'Q("Q(`' * (n // 6) + "')",
    "one dotted name": lambda n: "a." * (n // 2) + "a",
    "many strata on both sides of the bar": lambda n: (
        f"strata({names(n // 12, ',')}) | strata({names(n // 12, ',', 'b')})"
    ),
}


def refuse(terms):
    """Return the message and the seconds taken. Runs in a process of its own."""
    rng, row = np.random.default_rng(0), np.arange(N_ROWS)
    data = pd.DataFrame(
        {
            "time": rng.exponential(size=N_ROWS),
            "event": row % 2,
            "x": rng.normal(size=N_ROWS),
            "row": row,
            "text": [f"p{k}" for k in row],
        }
    )
    held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    cap = held + MEMORY_MIB * 2**20
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    start = time.process_time()
    try:
        StratifiedCox.from_formula(OUTCOME + terms, data)
    except (DataError, FormulaError) as error:
        return str(error), time.process_time() - start
    return "accepted", time.process_time() - start


def seconds_to_split(terms):
    gc.disable()  # A collection costs in proportion to all that was imported.
    start = time.process_time()
    with contextlib.suppress(FormulaError):
        split_formula(OUTCOME + terms)
    seconds = time.process_time() - start
    gc.enable()
    return seconds


def main():
    failures, refusals, growth = [], [], []
    for asked, terms, limit in REFUSALS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as process:
            message, seconds = process.submit(refuse, terms).result()
        refusals.append([asked, f"{seconds:.2f}"])
        if seconds >= 1 or limit not in message.partition("limit")[2]:
            failures.append(f"{asked}: {seconds:.2f} s, {message}")
    for kind, make in HOSTILE.items():
        short, long = (min(seconds_to_split(make(n)) for _ in range(3)) for n in LENGTHS)
        growth.append([kind, f"{short * 1000:.1f}", f"{long * 1000:.1f}", f"{long / short:.1f}"])
        if long > MAX_RATIO * short:
            failures.append(f"{kind}: {long / short:.0f} times as long")
    parts = [
        f"With {N_ROWS:,} rows and {MEMORY_MIB} MiB of memory to spare, in processor time on one "
        f"{platform.machine()} core under Python {platform.python_version()}:",
        markdown(["Asked for", "Seconds to refuse"], refusals),
        "Time to split or refuse a formula, with garbage collection off. Linear time gives "
        "a ratio of 8:",
        markdown(["Formula", *(f"{n:,} characters (ms)" for n in LENGTHS), "Ratio"], growth),
    ]
    print("\n\n".join(parts))
    if failures:
        raise SystemExit("\n".join(failures))


if __name__ == "__main__":
    main()
