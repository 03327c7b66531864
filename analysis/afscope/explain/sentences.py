"""One plain sentence for a waterfall.

A group's SHAP value says which way it pushed, and not what was on the trace: the P-wave features can speak for AF
where P waves are plain to see. So a claim is named only when a measured value bears it out.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from afscope.core.arrays import sigmoid
from afscope.core.text import percent_text
from afscope.explain import groups
from afscope.explain.groups import Contribution, add_up
from afscope.findings.factors import AWAY, STANDARD

_MOST_NAMED = 2
# A push is worth naming from this many log-odds, which moves an even chance by five points,
_FAINTEST = 0.2
# and from this share of the largest push.
_SHARE_OF_LARGEST = 0.25
_FOR, _AGAINST = 1, -1


class _Claim(NamedTuple):
    """What may be said of a group that pushes in `direction`, when the feature `witness` is from `low` to `high`."""

    group: str
    direction: int
    phrase: str
    witness: str
    low: float = -math.inf
    high: float = math.inf


# The bounds are round numbers in the tails of mitdb and svdb, in percent. For instance, P waves are found before
# at most 66 % of the beats in 99 % of their AF, and early beats with a pause make up at most 8 %.
_CLAIMS = (
    # Of the intervals, and not of the rhythm: false beats make them irregular in a steady heart.
    _Claim(groups.IRREGULARITY, _FOR, "irregular beat intervals", "large_step_share_60s", low=50),
    _Claim(groups.IRREGULARITY, _AGAINST, "a mostly steady rhythm", "large_step_share_60s", high=25),
    _Claim(groups.IRREGULARITY, _AGAINST, "irregularity of a kind unlike AF", "large_step_share_60s", low=50),
    _Claim(groups.PREMATURE_BEATS, _AGAINST, "early beats followed by pauses", "premature_share_60s", low=8),
    _Claim(groups.P_WAVES, _FOR, "a lack of consistent P waves", "p_wave_share_30s", high=50),
    _Claim(groups.P_WAVES, _AGAINST, "P waves found before most beats", "p_wave_share_30s", low=80),
    _Claim(groups.BEAT_SHAPES, _FOR, "the shape of the beats in a noisy trace", "background_noise_30s", low=20),
    _Claim(groups.BEAT_SHAPES, _AGAINST, "the shape of the beats in a noisy trace", "background_noise_30s", low=20),
    _Claim(groups.BEAT_SHAPES, _FOR, "beats of differing shapes", "usual_beat_share_30s", high=75),
    _Claim(groups.BEAT_SHAPES, _AGAINST, "beats of differing shapes", "usual_beat_share_30s", high=75),
    _Claim(groups.NOISE, _FOR, "a noisy trace", "background_noise_30s", low=20),
    _Claim(groups.NOISE, _AGAINST, "a noisy trace", "background_noise_30s", low=20),
)
WITNESSES = tuple(dict.fromkeys(claim.witness for claim in _CLAIMS))
_WITHOUT_A_CLAIM = {
    groups.IRREGULARITY: "the way the intervals vary",
    groups.HEART_RATE: "the heart rate",
    groups.PREMATURE_BEATS: "the premature-beat measures",
    groups.P_WAVES: "the P-wave measures",
    groups.BEAT_SHAPES: "the shape of the beats",
    groups.NOISE: "the noise measures",
    groups.OTHER_FEATURES: "other features",
}


class _Push(NamedTuple):
    phrase: str
    shap: float


def detector_sentence(contributions: Sequence[Contribution], log_odds: float, called_share: float) -> str:
    """Why a tree detector made its call, given its unsmoothed `log_odds` and the share of windows called AF."""
    leans_to_af = log_odds >= 0
    reasons = _reasons(_group_pushes(contributions), _FOR if leans_to_af else _AGAINST)
    leaning = "leans towards AF" if leans_to_af else "leans away from AF"
    if 0 < called_share < 1:
        return f"Called AF in {percent_text(called_share, 0)} of this stretch, which on the whole {leaning}{reasons}."
    call = "Called AF" if called_share else "Not called AF"
    if bool(called_share) == leans_to_af:
        return f"{call}{reasons}."
    return f"{call}, but only after smoothing with its neighbours: on its own it {leaning}{reasons}."


def surrogate_sentence(
    contributions: Sequence[Contribution], log_odds: float, called_share: float, agrees: bool
) -> str:
    """Why a surrogate has these `log_odds`, where the detector called a share of the windows AF."""
    call = "Called AF" if called_share else "Not called AF"
    if 0 < called_share < 1:
        call += f" in {percent_text(called_share, 0)} of this stretch"
    if not agrees:
        score = percent_text(float(sigmoid(np.array(log_odds))), 0)
        return f"{call}. The surrogate disagrees, with a score of {score}, so its reasons may not be the detector's."
    leaning, direction = ("towards", _FOR) if log_odds >= 0 else ("away from", _AGAINST)
    return f"{call}. The surrogate also leans {leaning} AF{_reasons(_group_pushes(contributions), direction)}."


def context_sentence(contributions: Sequence[Contribution], outcome: str, near_chance: bool) -> str:
    """What the context model makes of the chance of an `outcome` such as "a false positive"."""
    if not contributions:
        return f"There is no context model to say whether {outcome} is likely here."
    model = "The context model, which does little better than chance," if near_chance else "The context model"
    total = sum(part.shap for part in contributions)
    if abs(total) < _FAINTEST:
        return f"{model} finds {outcome} about as likely here as in a typical window."
    pushes = [_Push(_context_phrase(part), part.shap) for part in contributions]
    comparison, direction = ("more", _FOR) if total > 0 else ("less", _AGAINST)
    return f"{model} finds {outcome} {comparison} likely here than in a typical window{_reasons(pushes, direction)}."


def _group_pushes(contributions: Sequence[Contribution]) -> list[_Push]:
    """A push for each group. One of contexts is named after its first member, which is its largest."""
    values = {part.key: part.value for part in contributions if isinstance(part.value, float)}
    first_of = {part.group: part for part in reversed(contributions)}
    pushes = []
    for group in add_up(contributions):
        of_features = group.group in _WITHOUT_A_CLAIM
        phrase = _group_phrase(group, values) if of_features else _context_phrase(first_of[group.group])
        pushes.append(_Push(phrase, group.shap))
    return pushes


def _group_phrase(group: groups.Group, values: dict[str, float]) -> str:
    for claim in _CLAIMS:
        applies = claim.group == group.group and claim.direction * group.shap > 0
        if applies and claim.low <= values.get(claim.witness, math.nan) <= claim.high:
            return claim.phrase
    return _WITHOUT_A_CLAIM[group.group]


def _context_phrase(part: Contribution) -> str:
    name = part.feature.lower() if part.key in STANDARD else part.key
    return f"no {name} nearby" if part.value == AWAY else f"{name} ({part.value_text})"


def _reasons(pushes: Sequence[_Push], direction: int) -> str:
    """Such as ", mainly because of X and Y, despite Z", from pushes that come largest first. It may be empty."""
    largest = max((abs(push.shap) for push in pushes), default=0)
    strong = [push for push in pushes if abs(push.shap) >= max(_FAINTEST, _SHARE_OF_LARGEST * largest)]
    along = [push.phrase for push in strong if direction * push.shap > 0]
    opposed = [push.phrase for push in strong if direction * push.shap < 0]
    if opposed and direction * sum(push.shap for push in pushes) < 0:
        # The pushes fell short of turning a typical window's score, so the few that went along are not the reason.
        return f", despite {' and '.join(opposed[:_MOST_NAMED])}"
    text = ""
    if along:
        text += f", mainly because of {' and '.join(along[:_MOST_NAMED])}"
    if opposed:
        text += f", despite {opposed[0]}"
    return text
