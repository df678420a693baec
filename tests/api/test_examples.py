"""Runs the Python examples of the README and the docs: a page's blocks in order, in one namespace."""

import re
import textwrap

import pytest

from support.outside import ROOT

BLOCK = re.compile(r"^ *```python\n(.*?)^ *```\n(?:\n```output\n(.*?)^```)?", re.DOTALL | re.MULTILINE)
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text()
]


def test_the_api_page_has_examples():
    assert ROOT / "docs/python-api.md" in PAGES


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_print_the_output_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text() + "\n", {}
    blocks = list(BLOCK.finditer(text))
    assert len(blocks) == text.count("```python")
    for block in blocks:
        lines_above = "\n" * text.count("\n", 0, block.start(1))  # so that tracebacks give the page's lines
        exec(compile(lines_above + textwrap.dedent(block[1]), page, "exec"), namespace)
        printed = capsys.readouterr().out
        assert block[2] in (None, printed), f"{page.name}, line {len(lines_above)} printed:\n{printed}"
