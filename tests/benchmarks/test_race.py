"""The search for a solver's tolerance, and the choice of problems."""

import pytest

from benchmarks.data import correlated
from benchmarks.problems import SUITES, UnknownProblem, choose, single
from benchmarks.race import TARGET, Race, optimal_objectives
from benchmarks.report import speedup

PROBLEM = single(*correlated(50, 10, 0.5, 3), 0.1)


class ScriptedRunner:
    """A solver whose error is ``slack * tol``, and whose time grows as tol falls."""

    is_running = True

    def __init__(self, slack):
        self.slack, self.optima = slack, optimal_objectives(PROBLEM)

    def load(self, folder):
        pass

    def fit(self, folder, limit=float("inf"), *, tol, **request):
        seconds = tol**-0.1
        if seconds >= limit:
            return {"more_than": limit}
        return {"seconds": seconds, "objectives": self.optima * (1 + self.slack * tol)}


@pytest.mark.parametrize("slack", [5e-5, 5e-2, 50])
@pytest.mark.parametrize("first_tol", [1e-2, 1e-9])
def test_a_solver_gets_its_loosest_tolerance(slack, first_tol, tmp_path):
    outcome = Race(PROBLEM, tmp_path).time(ScriptedRunner(slack), {}, first_tol, 99, 0)
    assert outcome["tol"] == pytest.approx(TARGET / slack / 2)


def test_a_solver_that_is_quick_only_when_inaccurate_gets_no_time(tmp_path):
    outcome = Race(PROBLEM, tmp_path).time(ScriptedRunner(50), {}, 1e-2, 3.0, 0)
    assert outcome == {"more_than": 3.0}


def test_the_ratio_is_a_bound_only_if_a_stopped_peer_may_be_the_fastest():
    row = {"psca": {"seconds": 1.0}, "celer": {"seconds": 3.0}}
    assert speedup(row | {"skglm": {"more_than": 4.0}}) == (3.0, False)
    assert speedup(row | {"skglm": {"more_than": 2.0}}) == (2.0, True)


def test_an_unknown_problem_is_an_error():
    with pytest.raises(UnknownProblem, match="tall pth"):
        choose(SUITES, ["tall path", "tall pth"], 1, None)
