import pytest

from afscope.explain.groups import Contribution
from afscope.explain.moment import Explanation
from afscope.figures.shap_plots import has_bars, pushes_figure, waterfall_data, waterfall_figure


def explanation_of(*irregularity):
    parts = [Contribution(f"f{n}", 12.0, shap, "", "%", group="Irregularity") for n, shap in enumerate(irregularity)]
    parts.append(Contribution("p", 90.0, -1, "", "%", group="P waves"))
    return Explanation("a", 0, 10, "ecg", "detector", "", -2, sum(irregularity) - 3, parts)


def arrows(figure):
    return [trace for trace in figure.data if getattr(trace, "fill", None)]


def rows(figure):
    """Each arrow's label, start and length."""
    labels = figure.layout.yaxis.ticktext[1:-1]
    return [(label, one.x[0], one.x[2] - one.x[0]) for label, one in zip(labels, arrows(figure), strict=True)]


def data_rows(explanation):
    return [(row["label"], row["start"], row["shap"]) for row in waterfall_data(explanation, most=2)["rows"][1:-1]]


def signs(figure):
    return [text.strip() for trace in figure.data if getattr(trace, "mode", None) == "text" for text in trace.text]


def test_a_bar_shows_its_direction_by_a_head_and_a_sign():
    figure = waterfall_figure(explanation_of(2, 1, 0.5))
    towards, away = ([*arrow.x[:3]] for arrow in arrows(figure))
    assert towards[0] < towards[1] < towards[2]
    assert away[0] > away[1] > away[2]
    assert signs(figure) == ["+3.5", "−1.0"]
    assert signs(pushes_figure({"Noise": 0.75, "P waves": 0.25, "Heart rate": 0})) == ["+75 %", "+25 %", "0 %"]


def test_pushes_that_round_to_nothing_make_no_chart():
    flat = Explanation("a", 0, 10, "mine", "context", "", -1, -1, [Contribution("Activity", "lying", 0.01, "activity")])
    assert not has_bars(flat)
    assert has_bars(explanation_of(1))


def test_the_waterfall_has_a_bar_for_each_group():
    assert rows(waterfall_figure(explanation_of(2, 1, 0.5))) == [
        ("<b>Irregularity</b>", -2, 3.5),
        ("<b>P waves</b>", 1.5, -1),
    ]


def test_a_group_is_followed_by_features_that_span_its_bar():
    assert data_rows(explanation_of(2, 1, 0.5, 0.25)) == [
        ("Irregularity", -2, 3.75),
        ("f0: 12 %", -2, 2),
        ("f1: 12 %", 0, 1),
        ("2 more in this group", 1, 0.75),
        ("P waves", 1.75, -1),
        ("p: 90 %", 1.75, -1),
    ]


def test_the_smallest_of_many_groups_share_a_bar():
    parts = [Contribution("f", 1.0, 9 - number, "", group=f"g{number}") for number in range(9)]
    bars = rows(waterfall_figure(Explanation("a", 0, 10, "mine", "context", "", 0, 45, parts)))
    assert bars[5:] == [("<b>g5</b>", 35, 4), ("<b>Smaller groups</b>", 39, 6)]


def test_the_remainder_is_never_the_longest_bar_of_a_group():
    label, _, length = data_rows(explanation_of(1, *[0.4] * 9))[-3]
    assert (label, length) == ("2 more in this group", pytest.approx(0.8))


def test_a_push_has_one_sign_and_none_where_it_rounds_to_nothing():
    figure = pushes_figure({"a": 0.78, "b": -0.04, "c": -0.001})
    assert [text.strip() for trace in figure.data for text in trace["text"] or ()] == ["+78 %", "−4 %", "<1 %"]
