"""The command `sgdip list`."""

from collections.abc import Mapping

import click

from sgdip.cli.console import show


@click.command("list")
def listing() -> None:
    """List the bundled experiments, the problems, the kinds of noise, the methods and the stopping rules."""
    from sgdip.config.model import bundled
    from sgdip.config.source import Source
    from sgdip.methods import METHODS
    from sgdip.problems import PROBLEMS, noise
    from sgdip.stopping import STOPS

    sections: dict[str, Mapping[str, str | None]] = {
        "Experiments": {name: Source.read(path).data["title"] for name, path in bundled().items()},
        "Problems": {name: recipe.build.__doc__ for name, recipe in PROBLEMS.items()},
        "Kinds of noise": noise.descriptions(),
        "Methods": {name: method.__doc__ for name, method in METHODS.items()},
        "Stopping rules": {name: stop.__doc__ for name, stop in STOPS.items()},
    }
    width = max(len(name) for descriptions in sections.values() for name in descriptions)
    for heading, descriptions in sections.items():
        show(heading)
        for name, description in descriptions.items():
            summary, _, _ = (description or "").partition("\n")
            show(f"  {name:<{width}}  {summary}")
        show("")
