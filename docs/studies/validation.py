"""Run the simulation study, and write its tables and figure for docs/validation.md.

    python docs/studies/validation.py

Finished batches are kept in .runs/, so an interrupted study resumes. Delete that folder after
changing the package or a design. The imputation runs need R with survival and mice.
"""

import re
from pathlib import Path

import pandas as pd
from designs import DESIGNS
from joblib import Parallel, delayed
from tqdm import tqdm
from trials import trials

RUNS = Path(__file__).with_name(".runs")
BATCH = 50


def batch(design, method, start):
    path = RUNS / (re.sub(r"\W+", "-", f"{design.name} {method} {start}") + ".csv")
    if not path.exists():
        draft = path.with_suffix(".part")
        trials(design, method, range(start, start + BATCH)).to_csv(draft, index=False)
        draft.replace(path)
    return pd.read_csv(path)


def run_all(designs):
    RUNS.mkdir(exist_ok=True)
    tasks = [
        (design, method, start)
        for design in designs
        for method, runs in design.methods.items()
        for start in range(0, runs, BATCH)
    ]
    tasks.sort(key=lambda task: task[1] != "default")
    done = Parallel(-1, return_as="generator")(delayed(batch)(*task) for task in tasks)
    return pd.concat(tqdm(done, total=len(tasks), unit="batch"), ignore_index=True)


if __name__ == "__main__":
    from findings import publish_findings, store

    store(run_all(DESIGNS))
    publish_findings()
