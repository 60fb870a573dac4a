"""The command line without a new process, which would spend a second on imports."""

from click.testing import CliRunner

from sgdip.cli.program import cli


def invoke(*words, status=0):
    """What the command wrote, to stdout and stderr. An InputError is raised as it is."""
    done = CliRunner().invoke(cli, [*map(str, words), "--jobs", "1"], standalone_mode=False, catch_exceptions=False)
    assert (done.return_value or 0) == status, done.output
    return done.output
