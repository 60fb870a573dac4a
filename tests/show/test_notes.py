"""Notes on text that will not come out as it was meant."""

import pytest
from support.showing import stored, with_layout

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
