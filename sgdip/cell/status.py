"""The status of a cell, as a pure function of how its runs ended."""

from dataclasses import dataclass

from sgdip.stopping.monitor import Status


@dataclass(frozen=True)
class Ending:
    """The facts about the end of the runs. The defaults describe runs that `max_epochs` has cut short."""

    # What the monitor says
    is_done: bool = False  # it has seen enough
    monitor_status: Status = "max_epochs"
    status_of_best: Status | None = None  # if the stop looks back and has a candidate: the status, were that final

    # What happened to the runs
    has_diverged: bool = False  # a record's error was huge, or not a number
    best_outlives_divergence: bool = False  # as `divergence.choice_stands` judges
    runs_have_ended: bool = False  # by themselves, as a user's `iterate` may
    path_has_ended: bool = False  # a closed form has come to where it no longer regularises

    # What was known before
    is_unstable: bool = False  # the step size alone shows that the method must diverge
    is_fixed: bool = False  # the stop is a number of steps


def decide_status(ending: Ending) -> Status:
    """Return the status of a cell. The first case that applies decides."""
    if ending.is_unstable:
        return "diverged"
    if not ending.is_done:
        nothing_better_can_come = ending.runs_have_ended or ending.path_has_ended or ending.best_outlives_divergence
        if ending.status_of_best is not None and nothing_better_can_come:
            return ending.status_of_best
        if ending.has_diverged:
            return "diverged"
    if ending.monitor_status == "max_epochs" and ending.runs_have_ended:  # more epochs would change nothing
        return "ok" if ending.is_fixed else "unreached"
    return ending.monitor_status
