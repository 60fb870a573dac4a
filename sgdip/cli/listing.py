"""`sgdip list`"""

import click

from sgdip.cli.console import show


@click.command("list")
def listing() -> None:
    """List the bundled experiments, the problems, the methods and the stopping rules."""
    from sgdip.config.model import bundled
    from sgdip.config.source import Source
    from sgdip.methods import METHODS
    from sgdip.problems import PROBLEMS
    from sgdip.stopping import STOPS

    sections = {
        "Experiments": {name: Source.read(path).data["title"] for name, path in bundled().items()},
        "Problems": {name: recipe.build.__doc__ for name, recipe in PROBLEMS.items()},
        "Methods": {name: method.__doc__ for name, method in METHODS.items()},
        "Stopping rules": {name: rule.__doc__ for name, rule in STOPS.items()},
    }
    for heading, entries in sections.items():
        lines = (f"  {name:<18}{(text or ' ').splitlines()[0]}" for name, text in entries.items())
        show("\n".join([heading, *lines, ""]))
