"""What is plain to the eye is found, and is said with one set of figures."""

import numpy as np
import pandas as pd
import pytest

import afscope
from afscope.findings.circular_shift import _chance_of_so_high_a_sum, _normal_scores
from factories import cohort_with_rates, from_tables

PROTOCOL = {"sedentary": 0.1, "walking": 0.55, "running": 0.92}


def protocol(folder, rates=PROTOCOL, people=7, names="abcdefghijkl"):
    """Each person does each activity three times, for a recording of a minute."""
    random, context, detections = np.random.default_rng(0), [], []
    for person in names[:people]:
        for number, activity in enumerate(list(rates) * 3):
            name = f"{person}{number}"
            context.append((name, 0, person, activity))
            detections += [(name, t, t + 10, float(random.random() < rates[activity])) for t in range(0, 60, 10)]
    return from_tables(
        folder,
        context=pd.DataFrame(context, columns=["recording", "time_s", "subject", "activity"]),
        detections=pd.DataFrame(detections, columns=["recording", "start_s", "end_s", "score"]),
    )


def hours_of_context(people, column, values):
    rows = [(f"p{person}", 3600 * hour, values(person, hour)) for person in range(people) for hour in range(24)]
    return pd.DataFrame(rows, columns=["recording", "time_s", column])


def calls_at(context, chance):
    """Calls of 20 s, with a chance each minute that the context's row gives."""
    random = np.random.default_rng(1)
    minutes = context.loc[context.index.repeat(60)].reset_index(drop=True)
    minutes["start_s"] = minutes["time_s"] + 60 * (minutes.index % 60)
    called = minutes[random.random(len(minutes)) < chance(minutes)]
    return called.assign(end_s=called["start_s"] + 20)[["recording", "start_s", "end_s"]]


def test_a_protocol_of_short_recordings_gives_a_finding_with_its_plain_rates(tmp_path):
    analysis = afscope.find_errors(protocol(tmp_path))
    first = analysis.findings[0]
    assert (first.conditions, first.significant, first.baseline.level) == ({"activity": "running"}, True, "sedentary")
    table = analysis.by("activity", analysis.baseline("activity")).set_index("level")
    assert table["error_percent"].to_dict() == pytest.approx(
        {name: 100 * rate for name, rate in PROTOCOL.items()}, abs=10
    )
    running = table.loc["running"]
    assert first.sentence.startswith(
        f"While running, {running['error_percent']:.0f} % of the time is falsely called AF"
    )
    assert f"{table.loc['walking', 'error_percent']:.0f} % while walking" in first.sentence
    assert "times the rate while sitting or standing" in first.sentence
    assert (first.baseline.rate_ratio, *first.baseline.ci) == (running.rate_ratio, running.ci_low, running.ci_high)
    assert "does not explain" not in analysis.shap.verdict


def test_names_change_no_finding(tmp_path):
    one, other = (afscope.find_errors(protocol(tmp_path / names, names=names)) for names in ("abcdefg", "zbyaxcw"))
    assert one.counts.slides.test({"activity": "running"}) == pytest.approx(
        other.counts.slides.test({"activity": "running"})
    )


def test_a_context_with_few_errors_is_a_finding(tmp_path):
    workspace = protocol(tmp_path, dict.fromkeys(["sedentary", "walking", "running", "other"], 0.6) | {"lying": 0.02})
    (few,) = [one for one in afscope.find_errors(workspace).findings if one.significant and one.rate_ratio < 1]
    assert few.conditions == {"activity": "lying"}
    assert few.excess_s < 0
    assert few.sentence.startswith("While lying, only ")


def test_one_heavy_person_hides_nothing_and_p_agrees_with_the_interval(tmp_path):
    context = hours_of_context(12, "activity", lambda person, hour: "sedentary" if (hour + person) % 4 else "walking")

    def chance(at):
        walking = at["activity"] == "walking"
        return np.where(at["recording"] == "p0", np.where(walking, 0.2, 0.9), np.where(walking, 0.05, 0.005))

    analysis = afscope.find_errors(from_tables(tmp_path, context=context, detections=calls_at(context, chance)))
    assert (analysis.leading_finding.conditions, analysis.leading_finding.subject) == ({"activity": "walking"}, None)
    assert "Those rates add up people who differ" in analysis.answer["when"]
    table = analysis.by("activity", "sedentary").set_index("level")
    assert table.loc["walking", "ci_low"] > 1
    assert table.loc["walking", "p"] < 0.025


def test_a_column_that_is_mostly_zero_is_cut_above_zero(tmp_path):
    context = hours_of_context(8, "cadence", lambda person, hour: 0 if (hour + person) % 4 else 80.5 + hour + person)
    detections = calls_at(context, lambda at: np.where(at["cadence"] > 0, 0.1, 0.005))
    analysis = afscope.find_errors(from_tables(tmp_path, context=context, detections=detections))
    assert analysis.leading_finding.conditions == {"cadence": "above 0"}
    assert analysis.by("cadence")["level"].tolist() == ["0", "above 0"]


def test_a_rare_context_is_not_denied_by_the_model_that_it_barely_helps(tmp_path):
    context = hours_of_context(12, "activity", lambda person, hour: "sedentary")
    runs = pd.DataFrame({"recording": context["recording"].unique(), "time_s": 3600 * np.arange(12) + 2700})
    context = pd.concat([context, runs.assign(activity="running")]).sort_values(["recording", "time_s"])
    calls = [runs.assign(start_s=runs["time_s"] + late, end_s=runs["time_s"] + late + 20) for late in (200, 400, 600)]
    usual = calls_at(context[context["activity"] == "sedentary"], lambda at: 0.03)
    detections = pd.concat([usual, *(call[usual.columns] for call in calls)])
    analysis = afscope.find_errors(from_tables(tmp_path, context=context, detections=detections))
    assert analysis.leading_finding.conditions == {"activity": "running"}
    assert analysis.shap.auc < 0.58
    assert analysis.shap.verdict.startswith("Context shifts the rate of false positives")


def test_an_unknown_baseline_is_refused(tmp_path):
    with pytest.raises(afscope.AfscopeError, match='activity is never "flying" here; expected'):
        afscope.find_errors(cohort_with_rates(tmp_path, 1, subjects=2)).by("activity", "flying")


@pytest.mark.parametrize("hit_share", [0.02, 0.3, 1])
def test_the_sliding_test_gives_the_chance_that_drawing_would(hit_share):
    random = np.random.default_rng(2)
    values = random.exponential(size=(7, 211)) * (random.random((7, 211)) < hit_share)
    values[:3, 0] = 2.5
    scores = _normal_scores(values)
    sums = scores[np.arange(7), random.integers(211, size=(400_000, 7))].sum(axis=1)
    drawn = np.mean(sums >= scores[:, 0].sum() - 1e-9)
    assert _chance_of_so_high_a_sum(scores) == pytest.approx(drawn, rel=0.5, abs=2e-5)
