"""Reading a config as people save it."""

import pytest
from support.clean_config import CLEAN, jobs

from sgdip import InputError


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
