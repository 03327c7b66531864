"""A result is made once, and made afresh when anything that it depends on has changed."""

import threading

import pytest

import afscope
from afscope.rules.schema import RuleSet, Shaping
from afscope.workspace.reviews import QueuedStrip
from afscope_dashboard import choices, results, session
from afscope_dashboard.cache import cached, name_of
from afscope_dashboard.views import cohort as cohort_page
from factories import from_tables

HEAD = "recording,start_s,end_s"


def analysed(folder, call_s=100):
    """An hour with one call from 600 s on, which the reference says is false."""
    return from_tables(
        folder,
        recordings="recording,subject,start,duration_s\na,one,2025-03-01 08:00,3600\n",
        detections=f"{HEAD}\na,600,{600 + call_s}\n",
        reference=f"{HEAD},label\na,0,3600,normal\n",
    )


@pytest.fixture
def memory(tmp_path, monkeypatch):
    """A visitor's session, on that workspace."""
    remembered = {"workspace": analysed(tmp_path).path, "rules": afscope.load_rules("none")}
    monkeypatch.setattr(session.st, "session_state", remembered)
    return remembered


def false_positive_s():
    query = results.ErrorQuery(choices.scope(), choices.scored_detector(), choices.rules())
    return results.errors(query).counts.totals["error_s"]


def test_equal_choices_share_a_result_and_other_rules_do_not(memory):
    def decision():
        return results.decision(choices.scope(), choices.scored_detector(), choices.rules())

    first, name = decision(), name_of(choices.rules())
    memory["rules"] = afscope.load_rules("none")
    assert (decision() is first, name_of(choices.rules())) == (True, name)
    memory["rules"] = RuleSet(name="none", episodes=Shaping(min_duration_s=200))
    assert (first.episodes.total, decision().episodes.total) == (100, 0)
    assert name_of(choices.rules()) != name


def test_another_reference_and_each_new_review_give_a_fresh_result(memory):
    def label_as_normal(start_s):
        strip = QueuedStrip("a", start_s, start_s + 10, "doubtful")
        results.workspace().reviews.add_all([strip], "Ann", "normal", "", True)

    label_as_normal(600)
    assert false_positive_s() == 100
    memory["reviews"] = "all"
    assert false_positive_s() == 10
    label_as_normal(620)
    assert false_positive_s() == 20


def test_a_rejected_call_leaves_the_cohorts_table(memory):
    assert cohort_page.prepare()["af_burden"].item() > 0
    results.workspace().episode_reviews.add([("a", 600, 700)], "Ann", confirmed=False)
    assert cohort_page.prepare()["af_burden"].item() == 0


def test_a_changed_workspace_is_seen_at_the_next_page_run_and_another_at_once(memory, tmp_path):
    assert false_positive_s() == 100
    analysed(tmp_path, call_s=200)
    assert false_positive_s() == 100
    session.refresh()
    assert false_positive_s() == 200
    memory["workspace"] = analysed(tmp_path / "other", call_s=300).path
    assert false_positive_s() == 300


def test_a_cached_function_cannot_read_a_choice_that_is_not_in_its_key(memory):
    with pytest.raises(RuntimeError, match="take their choices as arguments"):
        cached(keep=1)(lambda: choices.rules())()
    assert choices.rules().name == "none"


def test_small_results_never_push_a_large_one_out(memory):
    made = []
    make = cached(keep=lambda size: 1 if size > 100 else 2)(lambda size: made.append(size))
    for size in (500, 1, 2, 3, 500, 1, 600, 500):
        make(size)
    assert made == [500, 1, 2, 3, 1, 600, 500]


def test_work_in_progress_is_shared_and_peeking_does_not_wait_for_it(memory):
    begun, may_end, made = threading.Event(), threading.Event(), []

    @cached(keep=1)
    def slow(number, progress=None):
        begun.set()
        assert may_end.wait(60)
        made.append(number)
        return number

    first = threading.Thread(target=slow, args=(7,), kwargs={"progress": print})
    first.start()
    assert begun.wait(60)
    assert slow.peek(7) is None
    may_end.set()
    assert (slow(number=7), slow.peek(7), made) == (7, 7, [7])
    first.join()
