"""A config as a careful user writes it, and the jobs that the text of a config gives."""

from pathlib import Path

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
