"""The manual's code runs, and prints and draws what the manual shows.

After a change to a picture, ``REDRAW=1 pytest tests/test_docs.py`` writes it to docs/images.
"""

import json
import os
import re
import runpy
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

ROOT = Path(__file__).parent.parent
IMAGES = ROOT / "docs" / "images"
TUTORIALS = sorted(ROOT.glob("docs/tutorial*.md"))
each_tutorial = pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.name)
NUMBER = r"\d+(?:\.\d+)?"
# Levels and settings, which are no results.
CONVENTIONS = re.compile(r"95% (interval|CI)|rejects at 1%|from 1/8 to 8|ratio of\s1\b(?!\.\d)")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if blocks(page, "python") and page not in TUTORIALS
]
EXAMPLES = {
    "case_cohort.py": "6.5 times too high",
    "paper.py": "4.54 (3.48 to 5.91)",
    "pbc_gaps.py": "Wrote pbc_ratios.tex",
    "pbc_report.py": "Wrote pbc_table.tex",
    "pbc_sensitivity.py": "changes at a tilt of 1.91",
    "two_phase.py": "Plan for C(histol)[T.2]: measure 400 of 3,828",
    "wilms.py": "Five-year baselines",
}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def check_page(page, capsys):
    """Run a page's code, and find each of its outputs in what that prints."""
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "__main__"})
    printed = " ".join(capsys.readouterr().out.split())
    for shown in blocks(page, "text"):
        assert " ".join(shown.split()) in printed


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


def is_quotation(quoted, shown):
    """Whether a number is one of those `shown`, or its percentage, rounded to 3 digits or more."""
    digits, scale = quoted.rstrip("%"), 100 if quoted.endswith("%") else 1
    places = len(digits.partition(".")[2])
    is_precise = places and len(digits.replace(".", "").lstrip("0")) >= 3
    allowance = 0.5001 * 10.0**-places if is_precise else 1e-9
    return any(abs(scale * float(value) - float(digits)) <= allowance for value in shown)


def prose_numbers(text):
    """Yield the numbers of each section's prose, and those that its outputs show.

    A section may also look back to the fractions that the one before it showed.
    """
    before = []
    for section in re.split(r"^## ", text, flags=re.M):
        outputs = "".join(re.findall(r"^```text\n(.*?)^```", section, re.S | re.M))
        prose = re.sub(r"```.*?```|`.*?`|\$\$.*?\$\$|\$.*?\$", "", section, flags=re.S)
        prose = re.sub(r"(?<=\d),(?=\d)", "", CONVENTIONS.sub("", prose))
        shown = re.findall(NUMBER, outputs)
        yield re.findall(f"{NUMBER}%?", prose), shown + before
        before = [value for value in shown if "." in value]


def unsupported_numbers(sections):
    """The numbers that neither quote an output at hand nor repeat earlier prose."""
    established = set()
    for numbers, shown in sections:
        established |= {quoted for quoted in numbers if is_quotation(quoted, shown)}
        yield from (quoted for quoted in numbers if quoted not in established)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, capsys):
    check_page(page, capsys)


@each_tutorial
def test_tutorial(page, monkeypatch, capsys):
    saved, text = {}, page.read_text("utf-8")
    with monkeypatch.context() as patch:
        patch.setattr(Figure, "savefig", lambda self, name, **kw: saved.update({name: (self, kw)}))
        check_page(page, capsys)
    assert list(saved) == re.findall(r"\]\(images/(.*?)\)", text)
    for name, (figure, options) in saved.items():
        check_picture(name, figure, options)


@each_tutorial
def test_a_tutorial_quotes_its_outputs(page):
    assert list(unsupported_numbers(prose_numbers(page.read_text("utf-8")))) == []


@each_tutorial
def test_a_slip_in_the_last_digit_is_nearly_always_caught(page):
    sections, caught = list(prose_numbers(page.read_text("utf-8"))), []
    for k, (numbers, shown) in enumerate(sections):
        for quoted, step in product(numbers, (1, 9)):
            last = len(quoted.rstrip("%")) - 1
            slip = f"{quoted[:last]}{(int(quoted[last]) + step) % 10}{quoted[last + 1 :]}"
            caught.append(slip in unsupported_numbers([*sections[:k], ([slip], shown)]))
    assert np.mean(caught) > 0.9


def test_the_reference_names_every_public_member():
    """Its tables must serve on a git host, where Sphinx has not filled in the docstrings."""
    named = set(re.findall(r"`(?:\w+\.)?(\w+)", (ROOT / "docs/reference.md").read_text("utf-8")))
    record = (ROOT / "tests/public_api.txt").read_text("utf-8").splitlines()
    assert {line.partition("(")[0].rpartition(".")[2] for line in record} - named == set()


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example(script, capsys):
    runpy.run_path(str(script))
    assert EXAMPLES[script.name] in capsys.readouterr().out
