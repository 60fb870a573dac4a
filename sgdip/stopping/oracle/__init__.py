"""The oracle: the record with the smallest mean error, in hindsight.

The problem
-----------
Keeping the smallest error so far is easy. The difficulty is to know when no smaller one will come. A cell may take
9e5 epochs, and its minimum may lie at the tenth, so running every cell to its limit is out of the question. But an
error curve can rest on a plateau for decades of k, can dip several times, and is noisy if there are few runs. To end
too early gives a wrong number with the status `ok`.

The approach
------------
Where theory/ can forecast the method, the plan has a lower bound on all later expected errors, and the runs end when
that bound passes the best error so far. Otherwise they end when the curve looks finished, and the SVD shows no
singular direction that could still lower it. A gain of less than 0.1% of the squared error is not waited for.

With a lower bound, the runs end if 1, 2 and 7 hold. Without one, they end if 3 or 6 holds, and 4, 5 and 7. "Few" runs
are under 100 of a random method. Each test that is named fails without its criterion. They are in
tests/stopping/test_oracle.py.

+---+----------------------------------+----------------------------------+-----------------------------------------+
|   | criterion                        | assumption                       | the case that needs it                  |
+===+==================================+==================================+=========================================+
| 1 | The lower bound, less a margin   | The bound is on the expectation, | Any table of the papers. Without it the |
|   | for chance, is above the best    | and the mean of the runs dips    | runs go many times too far:             |
|   | error, and k ≥ 1.05·best k.      | below that by at most two        | test_many_runs_go_little_beyond_their_  |
|   |                                  | standard errors.                 | minimum                                 |
+---+----------------------------------+----------------------------------+-----------------------------------------+
| 2 | Few runs have looked further,    | The mean of few runs is about    | Five runs of SGD with a large step dip  |
|   | and with a wider margin, or have | log-normal. An unstable step,    | far below their expectation:            |
|   | stalled as in 3. They, and runs  | which defies the bound, shows    | test_few_runs_look_on_for_a_deeper_dip, |
|   | that are no better than x₀, are  | within the start-up of 50 epochs | test_a_method_that_diverges_is_not_ok_  |
|   | past the start-up.               | (10 steps without rows).         | at_its_start                            |
+---+----------------------------------+----------------------------------+-----------------------------------------+
| 3 | The error has risen: since k/2   | Propagated noise does not        | Semi-convergence without a forecast,    |
|   | it is above 2 (few runs: 3)      | shrink, so once it exceeds the   | and an error that only settles:         |
|   | times the best. Or it has        | best error there is no way back. | test_without_a_lower_bound_it_finds_    |
|   | stalled: k is 100 times the step | A method that has come to rest   | the_same, test_the_oracle_ends_on_a_    |
|   | of its last clear gain.          | stays there.                     | well_posed_problem                      |
+---+----------------------------------+----------------------------------+-----------------------------------------+
| 4 | The error is not falling: its    | A descent that is under way      | A second descent that has begun but is  |
|   | mean since k/2 is not below that | shows in means over octaves of   | still above the first dip:              |
|   | of the two octaves before.       | k, through the noise.            | test_it_waits_for_a_second_descent      |
+---+----------------------------------+----------------------------------+-----------------------------------------+
| 5 | No gain remains in the singular  | Every method fits the directions | A gap in the spectrum, as in wing,      |
|   | directions that still move.      | in the order of σ, as Landweber  | makes a plateau of several decades:     |
|   | Without an SVD: the error does   | does. Without an SVD: a plateau  | test_it_waits_for_a_second_descent,     |
|   | not fall ever faster.            | bends down before it ends.       | test_a_long_flat_plateau_is_not_taken_  |
|   |                                  |                                  | for_the_end                             |
+---+----------------------------------+----------------------------------+-----------------------------------------+
| 6 | The runs scatter by at most 10%, | Where the runs are alike, one of | On an image the error rises so slowly   |
|   | k ≥ 2·best k, and a single pilot | them stands for their mean.      | that 3 costs dozens of times the best   |
|   | run, followed to its own end by  |                                  | k, for every run: test_on_an_image_one_ |
|   | 3, finds nothing better later.   |                                  | run_looks_ahead_for_all                 |
+---+----------------------------------+----------------------------------+-----------------------------------------+
| 7 | The runs do not seem to diverge: | Noise that a stable step         | A step just beyond the limit has an     |
|   | the error does not grow together | amplifies grows at most like k², | early minimum, and must be `diverged`:  |
|   | with the residual.               | and goes on fitting the data.    | test_an_unstable_plugin_has_diverged    |
+---+----------------------------------+----------------------------------+-----------------------------------------+

No criterion can foresee a change that the user has planned, such as a step size that drops late. Each further criterion
makes the others harder to reason about, so look for the assumption that fails before adding one.

The files, in order
-------------------
monitor.py         the criteria, under their numbers, and their constants
history.py         the mean error so far and its shapes, for 2 to 7
remaining_gain.py  criterion 5, from the SVD
users_error.py     the oracle for a user's measure, which applies 3 to 7 to the L² error
"""

from typing import ClassVar

from sgdip.stopping.error_evaluator import ErrorEvaluator
from sgdip.stopping.monitor import Context, Monitor
from sgdip.stopping.oracle.monitor import OracleMonitor
from sgdip.stopping.oracle.users_error import UsersErrorMonitor
from sgdip.stopping.stop import Stop


class Oracle(Stop):
    """The smallest mean error along the trajectory."""

    title: ClassVar[str] = "the oracle"
    needs_solution: ClassVar[bool] = True
    needs_iterates: ClassVar[bool] = False
    needs_lower_bound: ClassVar[bool] = True
    looks_back: ClassVar[bool] = True
    can_be_refined: ClassVar[bool] = True

    def check_error(self, evaluator: ErrorEvaluator) -> None:
        """Accept any error, since a user's measure has a monitor of its own."""

    def monitor(self, context: Context) -> Monitor:
        if context.evaluator.error.is_users:
            return UsersErrorMonitor(context)
        return OracleMonitor(context)
