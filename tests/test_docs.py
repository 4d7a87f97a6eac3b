"""The manual's code runs, and prints what the manual says it prints."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


PAGES = [
    page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if blocks(page, "python")
]
EXAMPLES = {
    "case_cohort.py": "6.5 times too high",
    "pbc_report.py": "Wrote pbc_table.tex",
    "pbc_sensitivity.py": "changes at a tilt of 1.91",
    "wilms.py": "Five-year baselines",
}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "__main__"})
    printed = " ".join(capsys.readouterr().out.split())
    for shown in blocks(page, "text"):
        assert " ".join(shown.split()) in printed


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script))
    assert EXAMPLES[script.name] in capsys.readouterr().out
