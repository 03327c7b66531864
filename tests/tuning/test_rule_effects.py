"""What the Rules page says of each rule and each context."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import afscope
from afscope.findings.factors import own_edges
from afscope.rules import editing
from afscope.rules.editing import DAILY_LEVELS, EVERYWHERE
from afscope.rules.schema import RuleSet
from afscope.tuning import rule_effects
from afscope.tuning.controls import Baseline
from afscope.tuning.rule_effects import EFFECTS, RuleTrials
from factories import from_tables, write

LEVELS = {level.title: level for level in (EVERYWHERE, *DAILY_LEVELS)}
WALKING, LYING, STRESSED = (LEVELS[title] for title in ("Activity: walking", "Activity: lying", "Stress: level 5 of 5"))
SPANS = ["start_s", "end_s"]


def trials_of(workspace):
    cohort = workspace.load()
    return RuleTrials(cohort, Baseline.of(cohort, "mine"), own_edges(workspace))


def rates_of(trials, trial, title):
    place = [level.title for level in trials.rates.levels].index(title)
    return trials.rates.shares[place], trials.rates.before[place], trial.by_level[place]


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    """Two detectors with scores at random, off the grid, over AF, normal and unlabelled time."""
    folder, random = tmp_path_factory.mktemp("noisy"), np.random.default_rng(0)
    edges, times = np.append(0, np.cumsum(random.integers(4, 40, 400))), np.arange(0, 9000, 70)
    files = {}
    for name in ("mine", "other"):
        rows = pd.DataFrame({"start_s": edges[:-1], "end_s": edges[1:], "score": random.random(400)})
        files[name] = write(folder / f"{name}.csv", rows.to_csv(index=False))
    context = {"activity": random.choice(["walking", "lying", "sitting"], len(times)), "time_s": times}
    context |= {"stress": random.choice([1, 5], len(times)), "weight_kg": random.random(len(times))}
    labels = [(at, at + 333, random.choice(["af", "normal"])) for at in range(0, 8400, 400)]
    return afscope.analyze(
        out=folder / "ws",
        detections=files,
        context=write(folder / "context.csv", pd.DataFrame(context).to_csv(index=False)),
        reference=write(folder / "labels.csv", pd.DataFrame(labels, columns=[*SPANS, "label"]).to_csv(index=False)),
    ).workspace


@pytest.fixture(scope="module")
def noisy_trials(noisy):
    return trials_of(noisy)


A_LEVEL = st.sampled_from([EVERYWHERE, WALKING, LYING, STRESSED])
EDITS = st.one_of(
    st.tuples(st.just(editing.set_shift), A_LEVEL, st.sampled_from([-2, -0.5, 0, 0.75, 3])),
    st.tuples(st.just(editing.set_gate), A_LEVEL, st.sampled_from(["", "hold", "veto", "ask:other"])),
)
SHAPING = st.fixed_dictionaries(
    {
        "k_of_n": st.sampled_from([None, (2, 3)]),
        "bridge_gap_s": st.sampled_from([0, 20]),
        "min_duration_s": st.sampled_from([0, 30]),
    }
)


@settings(max_examples=15)
@given(st.lists(EDITS, max_size=5), SHAPING)
def test_the_parts_add_up_to_the_total_and_an_edit_is_credited_with_what_it_changes(
    noisy, noisy_trials, edits, shaping
):
    rules = editing.reshape(afscope.load_rules("context"), **shaping)
    trial = noisy_trials.run(rules)
    for edit, level, value in edits:
        earlier, rules = trial, edit(rules, level, value)
        trial = noisy_trials.run(rules)
        if list(trial.stages)[:-1] == list(earlier.stages):
            change = {effect: trial.credit()[effect] - earlier.credit()[effect] for effect in EFFECTS}
            assert trial.credit(rules.rules[-1].name) == pytest.approx(change, abs=0.01)

    before, after = (afscope.evaluate(noisy, "mine", chosen).counts for chosen in ("none", rules))
    total = trial.table().sum()
    assert total.to_dict() == pytest.approx(trial.credit(), abs=0.01)
    for effect in ("false_positive_s", "true_positive_s"):
        assert total[effect] == pytest.approx(getattr(after, effect) - getattr(before, effect), abs=0.01)
    assert total.drop("episodes_split").sum() == pytest.approx(after.detected_s - before.detected_s, abs=0.01)
    assert trial.by_level[0].sensitivity == pytest.approx(after.duration["sensitivity"])
    assert trial.by_level[0].false_positive_rate == pytest.approx(1 - after.duration["specificity"])
    assert trial.table().equals(trials_of(noisy).run(rules).table())


def test_moving_the_same_slider_again_costs_one_decision(noisy_trials, monkeypatch):
    rules = editing.set_shift(editing.reshape(afscope.load_rules("context"), min_duration_s=30), WALKING, 1)
    noisy_trials.run(rules)
    decided, decide = [], rule_effects.decide
    monkeypatch.setattr(rule_effects, "decide", lambda *given: decided.append(given) or decide(*given))
    noisy_trials.run(editing.set_shift(rules, WALKING, 2))
    assert len(decided) == 1


def test_a_second_opinion_alone_is_not_called_context(noisy_trials):
    alone = editing.set_gate(RuleSet(), EVERYWHERE, "ask:other")
    effects = noisy_trials.run(alone).effects
    assert effects.verdict.startswith(("A second opinion helps", "A second opinion does"))
    assert not effects.context_helps
    with_context = noisy_trials.run(editing.set_gate(RuleSet(), WALKING, "ask:other"))
    assert with_context.effects.verdict.startswith("A second opinion with context")


def test_a_number_of_the_users_own_is_cut_into_levels_that_share_the_time(noisy_trials):
    rates = noisy_trials.rates
    shares = [share for level, share in zip(rates.levels, rates.shares, strict=True) if level.when.own]
    assert shares == pytest.approx([1 / 3] * 3, abs=0.03)
    assert sum(shares) == pytest.approx(1, abs=0.01)


@pytest.fixture
def walk(tmp_path):
    """No AF in 1,000 s. Of the false calls, 20 s and 60 s are on a walk of 200 s, and 40 s are not."""
    return trials_of(
        from_tables(
            tmp_path,
            recordings="recording,subject,duration_s\na,s,1000",
            context="time_s,activity,posture,shoe\n0,lying,left,\n100,walking,,Red\n300,lying,left,\n990,lying,left,",
            detections="start_s,end_s,score\n110,130,0.7\n200,260,0.7\n500,540,0.7",
        )
    )


def test_a_rule_is_not_credited_with_what_the_minimum_duration_sets_aside_anyway(walk):
    trial = walk.run(editing.set_shift(editing.reshape(RuleSet(), min_duration_s=30), WALKING, 2))
    assert trial.table()["false_positive_s"].to_dict() == {"Too short": -20, "Activity: walking": -60}
    assert list(trial.changed_time("Activity: walking", "false_positive_s")) == [(200, 260)]
    assert trial.changed_time(None, "false_positive_s").total == 80


def test_each_level_has_its_share_and_its_rates_before_and_after(walk):
    trial = walk.run(editing.set_shift(RuleSet(), WALKING, 2))
    occurring = [level.title for level, occurs in zip(walk.rates.levels, walk.rates.occurs, strict=True) if occurs]
    assert occurring[1:] == ["Activity: lying", "Activity: walking", "Posture: left side", "Shoe (yours): red"]
    for title in ("Activity: walking", "Shoe (yours): red"):
        assert rates_of(walk, trial, title) == (0.2, (0.4, 0.4, None), (0, 0, None))
    assert rates_of(walk, trial, "Activity: lying") == (0.8, (0.05, 0.05, None), (0.05, 0.05, None))


def test_without_af_the_cost_is_the_time_that_the_stricter_rules_cover(walk):
    (shoe,) = (level for level in walk.rates.levels if level.when.own)
    rules = editing.set_shift(editing.set_gate(editing.set_shift(RuleSet(), WALKING, 2), shoe, "hold"), LYING, -1)
    assert walk.run(rules).cost == (0.2, ())
    assert walk.run(editing.reshape(rules, min_duration_s=30)).cost == (0.2, ("episode shaping",))
    assert walk.run(RuleSet()).cost == (0, ())


@pytest.mark.parametrize("preset", ["artefact", "second-opinion", "duration"])
def test_no_cost_is_estimated_from_time_for_what_af_itself_changes(walk, preset):
    cost = walk.run(afscope.load_rules(preset)).cost
    assert cost.share is None
    assert "cannot be told without AF" in cost.text
