"""Telling the user how a file was understood, where it left a choice."""

import warnings


class Note(UserWarning):
    """Nothing is wrong, but the user should know. The command line prints it on stderr."""


def note(text: str) -> None:
    warnings.warn(text, Note, stacklevel=1)  # one place, so Python shows each text once
