"""SHAP by group, and the sentence above it."""

from collections import Counter

import numpy as np
import pytest

import afscope
from afscope.cli.result_text import explanation_lines
from afscope.core.recording import Signal
from afscope.detectors.registry import features_used
from afscope.detectors.weights_file import load_weights, shipped_path
from afscope.ecg.glossary import measure_of
from afscope.ecg.measures import measure_ecg
from afscope.explain import groups
from afscope.explain.groups import Contribution, context_group, feature_group, networks_carry
from afscope.explain.moment import Explanation
from afscope.explain.sentences import WITNESSES, context_sentence, detector_sentence
from afscope.findings.factors import AWAY, STANDARD
from factories import ROOT, cohort_with_rates, toy


def feature(key, value, shap):
    return Contribution(key, value, shap, key, group=feature_group(key))


def changing_pace(percent, shap):
    return feature("large_step_share_60s", float(percent), shap)


def with_p_waves(percent, shap):
    return feature("p_wave_share_30s", float(percent), shap)


def test_every_feature_is_in_exactly_one_group():
    measured = {measure_of(name) for name in measure_ecg(Signal.of(toy(seconds=30), 360)).features}
    listed = Counter(measure for members in groups.MEASURES.values() for measure in members)
    assert listed == Counter([*measured, "rhythm_network", "wave_network"])


def test_the_features_of_shipped_and_older_weights_have_a_group():
    older = sorted((ROOT / "tests/fixtures/format-1/weights").glob("[er]*.npz"))
    assert len(older) == 2
    for weights in (shipped_path("ecg"), shipped_path("rr"), *older):
        assert {feature_group(name) for name in load_weights(weights)["af_features"]} <= set(groups.MEASURES)
    assert feature_group("usual_rmssd_30s") == "Irregularity"
    assert feature_group("usual_beat_share_30s") == "Beat shapes"
    assert feature_group("no_longer_measured_30s") == "Other features"


def test_every_context_has_a_group():
    assert {context_group(factor) for factor in STANDARD} == set(groups.CONTEXTS)
    assert context_group("electrode") == "Your own columns"


@pytest.mark.parametrize("detector", ["ecg", "rr"])
@pytest.mark.parametrize("until_s", [None, 1300])
def test_groups_add_up_to_the_log_odds(simulated, detector, until_s):
    document = afscope.explain_moment(simulated, "202", 1205, detector, until_s=until_s).to_dict()
    shaps = [group["shap"] for group in document["groups"]]
    assert document["base_log_odds"] + sum(shaps) == pytest.approx(document["log_odds"], abs=1e-6)
    assert shaps == sorted(shaps, key=abs, reverse=True)
    for group in document["groups"]:
        members = [part["shap"] for part in document["contributions"] if part["group"] == group["group"]]
        assert group == {"group": group["group"], "shap": pytest.approx(sum(members))}


@pytest.mark.parametrize(
    ("recording", "at_s", "detector", "sentence"),
    [
        ("203", 1770, "ecg", "Called AF, mainly because of irregular beat intervals and a lack of consistent P waves."),
        (
            "119",
            700,
            "ecg",
            "Not called AF, mainly because of irregularity of a kind unlike AF and P waves found before most beats.",
        ),
        ("122", 600, "rr", "Not called AF, mainly because of a mostly steady rhythm."),
    ],
)
def test_sentences_on_real_af_ectopy_and_sinus_rhythm(mitdb, recording, at_s, detector, sentence):
    assert afscope.explain_moment(mitdb, recording, at_s, detector).sentence == sentence


def test_the_sentence_gives_the_smoothed_call_where_the_window_alone_differs(mitdb):
    called = afscope.export_table(mitdb, "windows", "rr").query("recording == '203'")["af"].to_numpy()
    windows = np.flatnonzero(called & (mitdb.features("203")["log_odds:rr"].to_numpy() < 0))
    assert afscope.explain_moment(mitdb, "203", 10 * windows[0] + 5, "rr").sentence.startswith(
        "Called AF, but only after smoothing with its neighbours: on its own it leans away from AF"
    )


def test_the_sentence_says_when_a_moment_is_beyond_an_edge_in_its_window(mitdb):
    starts_s = afscope.export_table(mitdb, "episodes", "ecg").set_index("recording")["start_s"]
    recording, start_s = next((name, start_s) for name, start_s in starts_s.items() if 6 < start_s % 10 < 9.4)
    before, inside = (afscope.explain_moment(mitdb, recording, start_s + by_s).sentence for by_s in (-0.5, 0.5))
    assert before.startswith("Not called AF")
    assert inside == (
        "This moment is inside a call whose edge is at a beat, and has the score of the window from"
        f" {start_s // 10 * 10 + 10:g} s. The rest of its own window: n{before[1:]}"
    )
    whole = afscope.explain_moment(mitdb, recording, start_s, until_s=start_s + 12)
    assert (whole.start_s, whole.sentence[:9]) == (start_s // 10 * 10 + 10, "Called AF")


def test_the_shipped_trees_keep_the_features_that_sentences_rest_on():
    assert set(WITNESSES) <= set(features_used("ecg"))
    assert {"large_step_share_60s", "premature_share_60s"} <= set(features_used("rr"))


@pytest.mark.parametrize(
    ("contributions", "log_odds", "called_share", "sentence"),
    [
        (
            [changing_pace(10, 4), with_p_waves(95, 2)],
            1,
            1,
            "Called AF, mainly because of the way the intervals vary and the P-wave measures.",
        ),
        ([feature("p_wave_share_30s", None, 3)], 1, 1, "Called AF, mainly because of the P-wave measures."),
        ([changing_pace(85, 4), with_p_waves(20, 0.3)], 1, 1, "Called AF, mainly because of irregular beat intervals."),
        ([changing_pace(85, 2)], -3, 0, "Not called AF, despite irregular beat intervals."),
        (
            [changing_pace(85, 2), feature("heart_rate_60s", 150.0, 1), with_p_waves(95, -0.8)],
            -3,
            0,
            "Not called AF, despite irregular beat intervals and the heart rate.",
        ),
        ([changing_pace(85, 0.1)], -3, 0, "Not called AF."),
        (
            [changing_pace(90, -3), feature("premature_share_60s", 25.0, -2)],
            -6,
            0,
            "Not called AF, mainly because of irregularity of a kind unlike AF and early beats followed by pauses.",
        ),
        (
            [changing_pace(85, 4), feature("background_noise_30s", 30.0, -2)],
            1,
            0,
            "Not called AF, but only after smoothing with its neighbours: on its own it leans towards AF,"
            " mainly because of irregular beat intervals, despite a noisy trace.",
        ),
        (
            [changing_pace(85, 4)],
            1,
            0.4,
            "Called AF in 40 % of this stretch, which on the whole leans towards AF,"
            " mainly because of irregular beat intervals.",
        ),
    ],
)
def test_a_sentence_claims_only_what_the_values_bear_out(contributions, log_odds, called_share, sentence):
    assert detector_sentence(contributions, log_odds, called_share) == sentence


def test_contexts_are_grouped_and_put_in_a_sentence(tmp_path):
    workspace = cohort_with_rates(tmp_path, 1, lambda at: 1 + 7 * (at["posture"] == "prone"), subjects=5)
    windows = afscope.export_table(workspace, "windows").query("recording == 'r0' and posture == 'prone'")
    explanation = afscope.explain_moment(workspace, "r0", windows["start_s"].iloc[8])
    assert explanation.groups[0].group == "Posture"
    total = explanation.base_log_odds + sum(group.shap for group in explanation.groups)
    assert total == pytest.approx(explanation.log_odds)
    assert explanation.sentence == (
        "The context model finds a false positive more likely here than in a typical window,"
        " mainly because of posture (on the front)."
    )


def test_a_weak_or_missing_context_model_is_said_to_be_so():
    calm = [Contribution("Posture change", AWAY, -0.5, "posture_change")]
    assert context_sentence(calm, "a detection", near_chance=True) == (
        "The context model, which does little better than chance, finds a detection less likely here than in a"
        " typical window, mainly because of no posture change nearby."
    )
    assert context_sentence([], "a detection", near_chance=False) == (
        "There is no context model to say whether a detection is likely here."
    )


def test_the_command_sets_features_in_below_their_groups():
    parts = [feature(f"rmssd_{span}s", 20.0, shap) for span, shap in ((10, 2), (20, 1), (30, 0.5), (60, 0.25))]
    parts.append(feature("heart_rate_60s", 60.0, -0.75))
    explanation = Explanation("a", 0, 10, "rr", "detector", "the log-odds", -1, 2, parts, sentence="Called AF.")
    assert explanation_lines(explanation) == [
        "Detector rr, rules none, a from 0 to 10 s",
        "Called AF.",
        "",
        "This explains the log-odds.",
        "  -1.00  a typical window",
        "  +3.75  Irregularity",
        "           +2.00  rmssd_10s: 20",
        "           +1.00  rmssd_20s: 20",
        "           +0.50  rmssd_30s: 20",
        "           +0.25  1 smaller reason",
        "  -0.75  Heart rate",
        "           -0.75  heart_rate_60s: 60",
        "  +2.00  here",
    ]


def test_the_networks_carry_a_call_when_they_outweigh_every_group_of_named_features():
    named = {"rmssd_30s": 1.0, "rr_iqr_30s": 1.0, "p_wave_share_30s": 1.5}
    assert networks_carry(named | {"rhythm_network_10s": 1.5, "wave_network_10s": 1.0})
    assert not networks_carry(named | {"rhythm_network_10s": 1.9})
    assert not networks_carry({"rhythm_network_10s": -0.1, "rmssd_30s": -1.0})
