"""Notes on a table or a text that will not come out as it was meant."""

import pytest
from conftest import SMALL
from support.showing import stored, with_layout

import sgdip
from sgdip.common.errors import collecting_notes
from sgdip.show.notes import give_notes


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"title": r"$\eta$"}, "add `math: true`"),
        ({"table": {"note": "$x$"}}, "add `math: true`"),
        ({"title": r"$\eta$", "math": True}, None),
        ({"title": "From $5 to $10"}, None),
        ({"title": "Erdős, 2°, 10⁻³"}, None),
        ({"title": "Метод"}, "LaTeX cannot set М е т о д in 'Метод'"),
        ({"table": {"label": "tab:a", "environment": "none"}}, "table.label is left out"),
    ],
    ids=str,
)
def test_a_note_says_what_to_do(changes, advice):
    with collecting_notes(silently=True) as notes:
        give_notes(with_layout(stored("rates"), **changes))
    assert [advice in note for note in notes] == ([True] if advice else [])


@pytest.mark.parametrize(
    ("changes", "table", "needed"),
    [
        ({}, {"hide": ["nu", "eps"]}, ["eps"]),
        ({"eps": 0.05}, {"hide": ["nu", "eps", "method"]}, []),  # the methods have their headings
        ({"eps": 0.05}, {"hide": ["method"], "methods": "rows"}, ["method"]),
        ({"problem": {"name": "shaw", "n": [8, 12]}}, {"hide": ["problem", "n"]}, ["n"]),
        ({"problem": [{"name": "shaw", "n": [8]}, {"name": "heat", "n": [12]}]}, {"hide": ["n"]}, []),
        ({"methods": {"method": "landweber", "sweep": {"c0": ["s", "s/2"]}}}, {"hide": ["c0"]}, ["c0"]),
    ],
    ids=str,
)
def test_a_hidden_key_that_tells_rows_apart_is_named(changes, table, needed):
    config = SMALL | {"methods": ["cgls", "tsvd"], "table": table} | changes
    with collecting_notes(silently=True):
        notes = sgdip.run(config).notes
    assert [note.split(",")[0] for note in notes] == [f"table.hide leaves out {key}" for key in needed]
