"""One cell of a config: its outcome, its notes, and the iterates of its runs."""

import numpy as np

import sgdip
from sgdip.cell.compute import compute
from sgdip.common.errors import collecting_notes
from sgdip.config.expand import expand
from sgdip.config.model import load
from sgdip.engines.trajectory import Trials


def config_of(entry, name="shaw", n=64, eps=1e-2, **keys):
    return {"problem": {"name": name, "n": n}, "eps": eps, "runs": 10, "methods": entry, **keys}


def run(entry, *problem, **keys):
    return sgdip.run(config_of(entry, *problem, **keys))


def problem_and_job(entry, *problem, **keys):
    experiment = expand(load(config_of(entry, *problem, **keys)))
    [built], [only] = experiment.problems.values(), experiment.cells
    return built, only.job


def cell(entry, *problem, **keys):
    return compute(*problem_and_job(entry, *problem, **keys))


def notes_of(entry, *problem, **keys):
    """The cell's outcome and its notes."""
    with collecting_notes() as notes:
        outcome = cell(entry, *problem, **keys)
    return outcome, list(notes)


def iterates(entry, name, n, steps, **keys):
    """The cell's iterates (steps, runs, n) with neither a stop nor a subspace, and its case."""
    problem, job = problem_and_job(entry, name, n, **keys)
    case = problem.case(job.nu, job.eps, job.noise)
    trajectory = job.prepared(case).start(None, Trials(job.runs, job.seed, compiled=True))
    z = trajectory.advance(steps)
    return (z if trajectory.basis is None else z @ trajectory.basis.T), case


def landweber_history(case, steps):
    """The squared errors and the residuals of Landweber's iterates, from a plain loop."""
    A, x = case.operator.A, np.zeros(len(case.y))
    step, history = np.linalg.norm(A, 2) ** -2, []
    for _ in range(steps):
        history.append((np.sum((x - case.x_true) ** 2), np.linalg.norm(A @ x - case.y)))
        x = x - step * A.T @ (A @ x - case.y)
    return np.array(history).T
