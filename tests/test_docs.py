"""The manual's code runs, and prints and draws what the manual shows.

After a change to a picture, ``REDRAW=1 pytest tests/test_docs.py`` writes it to docs/images.
"""

import json
import os
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

ROOT = Path(__file__).parent.parent
IMAGES = ROOT / "docs" / "images"
TUTORIAL = ROOT / "docs" / "tutorial.md"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if blocks(page, "python") and page != TUTORIAL
]
EXAMPLES = {
    "case_cohort.py": "6.5 times too high",
    "paper.py": "4.54 (3.48 to 5.91)",
    "pbc_report.py": "Wrote pbc_table.tex",
    "pbc_sensitivity.py": "changes at a tilt of 1.91",
    "wilms.py": "Five-year baselines",
}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def check_page(page, capsys):
    """Run a page's code, find each of its outputs in what that prints, and return the latter."""
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "__main__"})
    printed = " ".join(capsys.readouterr().out.split())
    for shown in blocks(page, "text"):
        assert " ".join(shown.split()) in printed
    return printed


def plotted(figure):
    """A figure's words, and an outline of its data. Its pixels vary with matplotlib's version."""
    words, outlines = [], []
    for ax in figure.axes:
        legend = ax.get_legend().get_texts() if ax.get_legend() else []
        words += [ax.get_xlabel(), ax.get_ylabel(), *(t.get_text() for t in [*ax.texts, *legend])]
        bands = [path.vertices for each in ax.collections for path in each.get_paths()]
        for points in filter(len, [*(line.get_xydata() for line in ax.lines), *bands]):
            outlines.append([*points.min(axis=0), *points.mean(axis=0), *points.max(axis=0)])
    return {"words": words, "outlines": outlines}


def check_picture(name, figure, options):
    """Each picture records in its file what was plotted."""
    found = plotted(figure)
    if os.environ.get("REDRAW"):
        figure.savefig(IMAGES / name, metadata={"Plotted": json.dumps(found)}, **options)
    with Image.open(IMAGES / name) as image:
        recorded = json.loads(image.info["Plotted"])
    assert found["words"] == recorded["words"], name
    np.testing.assert_allclose(found["outlines"], recorded["outlines"], 1e-4, 1e-6, err_msg=name)


def unsupported_numbers(text, printed):
    """The numbers in a page's prose to which no printed number rounds, nor its percentage."""
    prose = re.sub(r"```.*?```|`.*?`|\$\$.*?\$\$|\$.*?\$", "", text, flags=re.S)
    number = r"\d+(?:\.\d+)?"
    values = np.array(re.findall(number, printed), dtype=float)
    for quoted, percent in re.findall(f"({number})(%?)", re.sub(r"(?<=\d),(?=\d)", "", prose)):
        candidates = np.append(values, 100 * values) if percent else values
        half_a_unit = 0.5001 * 10.0 ** -len(quoted.partition(".")[2])
        if np.abs(candidates - float(quoted)).min() > half_a_unit:
            yield quoted


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, capsys):
    check_page(page, capsys)


def test_tutorial(monkeypatch, capsys):
    saved, text = {}, TUTORIAL.read_text("utf-8")
    with monkeypatch.context() as patch:
        patch.setattr(Figure, "savefig", lambda self, name, **kw: saved.update({name: (self, kw)}))
        printed = check_page(TUTORIAL, capsys)
    assert list(saved) == re.findall(r"\]\(images/(.*?)\)", text)
    for name, (figure, options) in saved.items():
        check_picture(name, figure, options)
    assert not list(unsupported_numbers(text, printed))


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example(script, capsys):
    runpy.run_path(str(script))
    assert EXAMPLES[script.name] in capsys.readouterr().out
