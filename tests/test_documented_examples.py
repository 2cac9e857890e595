"""A fence marked ``python`` runs, after those above it on its page. One marked ``py`` is only an illustration."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def program_of(page):
    """The page with all but its Python blanked out, so that a traceback's line numbers are the page's."""
    lines, indent = [], None
    for line in page.read_text(encoding="utf-8").splitlines():
        if line.strip() == "```":
            indent = None
        lines.append("" if indent is None else line[indent:])
        if opening := re.fullmatch(r"( *)```python\s*", line):
            indent = len(opening[1])
    return "\n".join(lines)


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if program_of(page).strip()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    script = tmp_path / f"{page.stem}_examples.py"
    script.write_text(program_of(page), encoding="utf-8")
    finished = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert finished.returncode == 0, finished.stderr


def test_only_python_fences_are_taken(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("text\n```python\na = 1\n```\n```py\nb\n```\n- item\n  ```python\n  c = 2\n  ```\n")
    assert {n: line for n, line in enumerate(program_of(page).splitlines(), 1) if line} == {3: "a = 1", 10: "c = 2"}
