"""Notes on a table or a text that will not come out as it was probably meant. Drawing gives those on fonts."""

from sgdip.common.errors import note
from sgdip.common.formulas import has_formula, marked_up, pieces
from sgdip.common.latex_text import letters_without_latex
from sgdip.common.text import one_line
from sgdip.config.presentation import Layout
from sgdip.results.result import PlainResult, column_of, layout_of
from sgdip.show.table import needed_but_hidden


def give_notes(result: PlainResult) -> None:
    layout = layout_of(result)
    texts = _users_texts(result, layout)

    with_formulas = [text for text in texts if has_formula(text)]
    if with_formulas and not layout.math:
        note(f"'{with_formulas[0]}' is shown as it is written; add `math: true` to set $…$ as mathematics")

    for text in texts:
        plain = "".join(piece for piece, is_formula in pieces(marked_up(text, layout.math)) if not is_formula)
        if missing := letters_without_latex(plain):
            note(
                f"LaTeX cannot set {' '.join(missing)} in '{text}', so table.tex shows codes such as "
                f"U+{ord(missing[0][0]):04X}; write it in Latin or Greek letters, or as a formula with `math: true`"
            )

    if layout.table.label and layout.table.environment == "none":
        note("table.label is left out, since a bare tabular has no caption; put \\label after your own \\caption")

    for key in needed_but_hidden(result):
        note(f"table.hide leaves out {key}, although it varies, so the table does not say which {key} a row is for")


def _users_texts(result: PlainResult, layout: Layout) -> list[str]:
    texts = [text for _, text in layout.texts()]
    texts += [*result.table["problem"].unique(), layout.error, *layout.measures]
    for key in layout.swept().values():
        texts += [value for value in result.table[column_of(key)].unique() if isinstance(value, str)]
    return list(dict.fromkeys(map(one_line, texts)))
