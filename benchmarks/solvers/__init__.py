"""The libraries in the race. Each is imported only when it runs.

A library's module has ``fit(problem, tol, **settings)``, which makes its public call;
``settings_to_try(problem)``, best first, and empty if it lacks the model; and
``FIRST_TOL``, where the search for its tolerance starts. That is on the loose side of
what it needs, so a library that is too slow there is too slow. A peer that runs
in this environment names its ``PACKAGE``. One that runs in another program times
itself, as ``last_seconds``, and says what ``OVERHEAD`` to allow.
"""

from importlib.util import find_spec
from types import ModuleType

from benchmarks.problem import Problem
from benchmarks.solvers import (
    adelie,
    celer,
    glmnet,
    glum,
    ours,
    scikit_learn,
    scikit_survival,
    skglm,
)

OURS = "psca"
PEERS = {
    "skglm": skglm,
    "adelie": adelie,
    "glmnet": glmnet,
    "celer": celer,
    "scikit-learn": scikit_learn,
    "glum": glum,
    "scikit-survival": scikit_survival,
}
SOLVERS: dict[str, ModuleType] = {OURS: ours, **PEERS}

psca = ours.fit


def is_missing(name: str) -> bool:
    if name == "glmnet":
        return not glmnet.is_installed()
    package = getattr(SOLVERS[name], "PACKAGE", None)
    return package is not None and find_spec(package) is None


def running_order(problem: Problem) -> list[str]:
    """Put the likely fastest peer first, as its time limits the others'."""
    is_plain = problem.loss == "squared" and problem.group_size == 1
    if is_plain and (problem.is_tall or problem.is_multi_task):
        favourite = "scikit-learn"
    else:
        favourite = "skglm" if is_plain and problem.job == "single" else "adelie"
    return [OURS, *sorted(PEERS, key=lambda name: name != favourite)]
