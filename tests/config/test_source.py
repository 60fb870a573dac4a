"""Reading a config as people save it."""

from pathlib import Path

import pytest

from sgdip import InputError
from sgdip.config.expand import expand
from sgdip.config.model import load

CLEAN = """\
problem: {name: shaw, n: 16}
nu: [0, 1]
eps: [1e-3]
max_epochs: 9e5
methods:
  - method: sgd
    alpha: 0.1
    c0: {0: 4c/n, 1: c/(30n)}
  - method: svrg
    M: 2n
"""


def jobs(content, *overrides):
    Path("my.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return [cell.job for cell in expand(load("my.yaml", overrides)).cells]


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("\n", "\r\n"),
        ("# Müller\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("  ", "\t"),
        CLEAN.replace(": ", ":\t"),
        CLEAN.replace("nu:", "ν:").replace("eps:", "ε:").replace("alpha:", "α:").replace("c0", "c₀"),
        CLEAN.replace("method: sgd", "Method: SGD").replace("shaw", "Shaw").replace("M:", "m:"),
        CLEAN.replace("[1e-3]", "1E-3").replace("9e5", "'900000'"),
    ],
)
def test_a_config_as_people_save_it(saved):
    assert jobs(saved) == jobs(CLEAN)


def test_a_code_page_is_not_guessed():
    with pytest.raises(InputError, match=r"line 1: .* save the file as UTF-8"):
        jobs(("title: Müller\n" + CLEAN).encode("cp1252"))


def test_aliases_cannot_multiply_without_bound():
    layers = "".join(f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 10)}]\n" for i in range(10))
    with pytest.raises(InputError, match="once aliases are expanded"):
        jobs("a0: &a0 1\n" + layers)
