"""Runs the examples of the README and docs/.

A page's fenced blocks run in order, in one empty folder. A block marked `file=NAME` is written to
that file, `python` and `sh` blocks are run, and a block marked `norun` is left out.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def script(page):
    """The page's examples as one Python program, so that its blocks share their names."""
    steps = []
    for block in MarkdownIt().parse(page.read_text(encoding="utf-8")):
        words = block.info.split() if block.type == "fence" else []
        if not words or "norun" in words:
            continue
        if file := next((word[5:] for word in words if word.startswith("file=")), None):
            steps.append(f"_write({file!r}, {block.content!r})")
        elif words[0] == "python":
            steps.append(block.content)
        elif words[0] in ("sh", "bash"):
            steps.append(f"_shell(['bash', '-ec', {block.content!r}])")
    return "\n".join(steps)


PRELUDE = """
from pathlib import Path as _Path
from subprocess import check_call as _shell

def _write(name, text):
    _Path(name).parent.mkdir(parents=True, exist_ok=True)
    _Path(name).write_text(text, encoding="utf-8")
"""


@pytest.mark.parametrize("page", [*filter(script, PAGES)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    (program := tmp_path / "_page.py").write_text(PRELUDE + script(page), encoding="utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run = subprocess.run(
        [sys.executable, program],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout[-2000:] + run.stderr[-4000:]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
