"""What a run takes from an earlier one."""

from benchmarks.recall import Earlier
from benchmarks.report import speedup, summarise

ROW = {
    "psca": {"seconds": 9.0, "tol": 1e-5},
    "adelie": {"seconds": 1.0, "tol": 1e-3, "n_threads": 2},
    "skglm": {"seconds": 1.2, "tol": 1e-4},
    "celer": {"more_than": 1.3},
    "glum": {"failure": "the process died"},
}


def skipped(row, running):
    return [name for name in running if Earlier(row).was_clearly_slower(name, running)]


def test_only_a_peer_far_behind_another_is_skipped():
    assert skipped(ROW, [*ROW, "scikit-learn"]) == ["celer"]


def test_no_peer_is_skipped_for_one_that_does_not_run():
    assert skipped(ROW, ["psca", "celer"]) == []


def test_the_fastest_peer_and_its_best_settings_go_first():
    earlier = Earlier(ROW)
    assert earlier.order(["psca", "celer", "adelie"]) == ["psca", "adelie", "celer"]
    choices = [{"n_threads": 2, "n_alphas": 10}, {"n_threads": 2}]
    assert earlier.best_first("adelie", choices) == choices[::-1]


def test_the_table_owns_up_to_a_skipped_peer():
    row = ROW | {"celer": {"skipped": True}}
    assert "in an earlier run" in summarise({"problem": row})
    assert "in an earlier run" not in summarise({"problem": ROW})
    assert speedup(row) == speedup(ROW)
