"""LaTeX and its PDF files, for the tests that compile tables."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest


def _run(program, *arguments):
    if not shutil.which(program) and not os.environ.get("CI"):
        pytest.skip(f"{program} is not installed")
    done = subprocess.run([program, *arguments], stdin=subprocess.DEVNULL, capture_output=True)
    output = done.stdout.decode(errors="replace")
    assert done.returncode == 0, output[-2000:]
    return output


def compile_latex(source, passes=1):
    """Compile this text to paper.pdf, and return the last log."""
    Path("paper.tex").write_text(source, encoding="utf-8")
    return [_run("pdflatex", "-halt-on-error", "paper") for _ in range(passes)][-1]


def document(body, packages="booktabs", options=""):
    return rf"\documentclass[{options}]{{article}}\usepackage{{{packages}}}\begin{{document}}{body}\end{{document}}"


def text_on_the_pages():
    """Return the text of paper.pdf. What lies beyond the edge of a page is not in it."""
    return _run("pdftotext", "-layout", "paper.pdf", "-")


def has_bitmap_fonts():
    return "Type 3" in _run("pdffonts", "paper.pdf")
