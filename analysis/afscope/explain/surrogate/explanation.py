"""`fit_surrogate`, and what a surrogate says of one moment or of many windows.

A surrogate shows what goes with the detector's calls, which need not be what the detector reads. So each result says
how well it imitates on people that it did not learn from, and whether it would do as well without its leading group.
Where the detector can be run, trust the edits more.
"""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.grid import WINDOW_S
from afscope.core.text import count_text, detector_text, duration_text, in_sentence, list_text, percent_text
from afscope.ecg.glossary import term
from afscope.explain.groups import IRREGULARITY, Contribution, Group, add_up, context_group, feature_group
from afscope.explain.sentences import surrogate_sentence
from afscope.explain.surrogate.sample import (
    CONTEXT,
    Sample,
    read_features,
    read_usable_features,
    sample_among,
    sample_to_learn,
)
from afscope.explain.surrogate.trees import Imitation, offset_to_match, varying_columns
from afscope.findings.factors import Edges, factor_text, own_edges, usual_level_text
from afscope.findings.rates import SUBJECTS_FOR_AN_INTERVAL
from afscope.workspace.workspace import Workspace

# Halfway from chance to perfect. Below it, one pair in four of a call and another window is put in the wrong order.
FAITHFUL_FROM = 0.75
# A few calls can be matched by luck. So the AUC must also be this many standard errors above chance, up to a limit.
_ERRORS_ABOVE_CHANCE, _HIGHEST_LIMIT = 3, 0.95
_FOLDS = 4
# Calls and other windows must each be so many, in so many people or blocks, for a fidelity to mean anything.
_FEWEST_WINDOWS, _FEWEST_UNITS = 20, 3
_BLOCKS_WANTED = 20
_SHORTEST_BLOCK_S, _LONGEST_BLOCK_S = 300, 7200
_TYPICAL_WINDOWS = 100
_MOST_AT_A_MOMENT, _MOST_OVER_MANY = 60, 400
# A group can be done without if the pairs in the wrong order grow by no more than this factor, and this much.
_AS_WELL_FACTOR, _AS_WELL_SLACK = 1.2, 0.005
# A second group is named from this share of the push.
_NAMED_FROM = 0.15


@dataclass(frozen=True)
class SurrogateExplanation:
    """Why the surrogate scores a moment as it does. `base_log_odds` and the contributions add up to `log_odds`.

    Attributes:
        fidelity: As in `Surrogate`.
        fidelity_text: The same in words, to stand beside any chart.
        sentence: What the groups show, or why there are none.
        base_log_odds: The surrogate's log-odds of AF in a typical window; NaN without contributions.
        log_odds: Its log-odds here; NaN without contributions.
        contributions: The largest first. There are none from a poor surrogate, or where the detector gave no verdict.
        agrees: Whether the surrogate makes the same call here as the detector; None without contributions.
    """

    fidelity: float | None
    fidelity_text: str
    sentence: str
    base_log_odds: float = math.nan
    log_odds: float = math.nan
    contributions: list[Contribution] = field(default_factory=list)
    agrees: bool | None = None

    @property
    def groups(self) -> list[Group]:
        """The contributions added up by what a cardiologist would name, the largest first."""
        return add_up(self.contributions)

    def members(self, group: str) -> list[Contribution]:
        """One group's contributions, the largest first."""
        return [part for part in self.contributions if part.group == group]

    def to_dict(self) -> dict[str, Any]:
        """What `afscope explain --json` prints under "surrogate"."""
        undefined = {} if self.contributions else {"base_log_odds": None, "log_odds": None}
        return asdict(self) | undefined | {"groups": [asdict(group) for group in self.groups]}


@dataclass(frozen=True)
class GroupShare:
    """One group's share of all that pushed some windows towards AF."""

    group: str
    share: float


@dataclass(frozen=True)
class SurrogateShares:
    """What pushed many windows towards AF, in the surrogate.

    Attributes:
        fidelity: As in `Surrogate`.
        fidelity_text: The same in words, to stand beside any chart.
        sentence: What the groups show, or why there are none.
        groups: Shares that add up to 1, the largest first. There are none from a poor surrogate.
        windows: How many windows were explained: all that have a verdict, or a sample of them.
        agreement: The share of those in which the surrogate makes the detector's call; None without groups.
    """

    fidelity: float | None
    fidelity_text: str
    sentence: str
    groups: list[GroupShare] = field(default_factory=list)
    windows: int = 0
    agreement: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """What `afscope errors --json` prints under "surrogate"."""
        return asdict(self)


class _Fit:
    """Trees fitted to some `inputs` of a sample, and how well they imitate on `folds` that they did not see."""

    def __init__(self, sample: Sample, inputs: pd.DataFrame, folds: Array) -> None:
        from sklearn.metrics import roc_auc_score

        self.sample, self.inputs, self.folds = sample, inputs, folds
        called, scores = sample.windows["called"].to_numpy(), sample.windows["score"].to_numpy(dtype=float)
        self._trees = Imitation(inputs, scores)
        self.fidelity = float(roc_auc_score(called, self._trees.held_out_log_odds(folds)))
        # The sample may hold more than its share of calls. Neither the log-odds nor a typical window should show that.
        weights = np.where(called, sample.called / called.sum(), (sample.total - sample.called) / (~called).sum())
        self._offset = offset_to_match(self._trees.log_odds(inputs), scores, weights)
        calls = round(_TYPICAL_WINDOWS * sample.called / sample.total)
        self._typical = pd.concat([inputs[called].head(calls), inputs[~called].head(_TYPICAL_WINDOWS - calls)])
        self._without: dict[str, _Fit | None] = {}

    def shap_values(self, inputs: pd.DataFrame) -> tuple[float, pd.DataFrame]:
        """The base log-odds, and what each input adds to it in each window."""
        base, values = self._trees.shap_values(inputs, self._typical)
        return base + self._offset, values

    def without(self, group: str) -> "_Fit | None":
        """The same fit without one group's inputs, or None if there are no others."""
        if group not in self._without:
            others = [column for column in self.inputs if _group_of(column) != group]
            self._without[group] = _Fit(self.sample, self.inputs[others], self.folds) if others else None
        return self._without[group]


@dataclass(frozen=True)
class Surrogate:
    """Boosted trees that imitate a detector's scores from named features and the context.

    Attributes:
        workspace: Where the scores are.
        detector: The detector's name.
        fidelity: The AUC for the detector's calls on held-out people or blocks of time; None without a surrogate.
        fidelity_text: One sentence on how well it imitates, or on why there is no surrogate.
    """

    workspace: Workspace
    detector: str
    fidelity: float | None
    fidelity_text: str
    _fit: _Fit | None = field(default=None, repr=False)
    _edges: Edges = field(default_factory=dict, repr=False)

    @property
    def is_faithful(self) -> bool:
        """Whether it imitates the detector well enough to explain it."""
        return self._fit is not None

    def at(self, recording: str, windows: range) -> SurrogateExplanation:
        """The mean SHAP values over some consecutive windows of a recording, given by their numbers."""
        if self._fit is None:
            return SurrogateExplanation(self.fidelity, self.fidelity_text, self.fidelity_text)
        wanted = pd.DataFrame({"recording": recording, "start_s": np.array(windows) * WINDOW_S})
        called, inputs = self._read(self._fit, wanted, _MOST_AT_A_MOMENT)
        if inputs.empty:
            sentence = "The detector gave no verdict here, so there is nothing to imitate."
            return SurrogateExplanation(self.fidelity, self.fidelity_text, sentence)
        base, values = self._fit.shap_values(inputs)
        parts = [_contribution(column, inputs[column], float(shap)) for column, shap in values.mean().items()]
        parts.sort(key=lambda part: -abs(part.shap))
        log_odds = base + sum(part.shap for part in parts)
        agrees = bool((log_odds >= 0) == (called.mean() >= 0.5))
        sentence = surrogate_sentence(parts, log_odds, float(called.mean()), agrees)
        if agrees and log_odds >= 0:
            sentence += _stand_in_text(self._fit, inputs, values)
        return SurrogateExplanation(self.fidelity, self.fidelity_text, sentence, base, log_odds, parts, agrees)

    def over(self, windows: pd.DataFrame) -> SurrogateShares:
        """What pushed some windows, such as the false positives, towards AF. They are given as `recording, start_s`."""
        if self._fit is None:
            return SurrogateShares(self.fidelity, self.fidelity_text, self.fidelity_text)
        called, inputs = self._read(self._fit, windows, _MOST_OVER_MANY)
        if inputs.empty:
            return SurrogateShares(self.fidelity, self.fidelity_text, "There are no windows with a verdict to explain.")
        base, values = self._fit.shap_values(inputs)
        if not (shares := _shares(values)):
            sentence = "In the surrogate, nothing pushes these windows towards AF."
            return SurrogateShares(self.fidelity, self.fidelity_text, sentence, windows=len(inputs))
        agreement = float(np.mean((base + values.sum(axis=1) >= 0) == called))
        sentence = _shares_sentence(shares, agreement) + _stand_in_text(self._fit, inputs, values)
        return SurrogateShares(self.fidelity, self.fidelity_text, sentence, shares, len(inputs), agreement)

    def _read(self, fit: _Fit, wanted: pd.DataFrame, most: int) -> tuple[Array, pd.DataFrame]:
        """For up to `most` of some windows, whether the detector called them, and the surrogate's inputs."""
        windows = sample_among(self.workspace, self.detector, self._edges, wanted, most) if len(wanted) else wanted
        if windows.empty:
            return np.empty(0, dtype=bool), pd.DataFrame()
        names = [column for column in fit.inputs if not column.startswith(CONTEXT)]
        features = read_features(self.workspace, windows, names)
        return windows["called"].to_numpy(), features.join(windows)[fit.inputs.columns]


def fit_surrogate(workspace: Workspace, detector: str) -> Surrogate:
    """Fit a surrogate of a detector on a sample of the whole workspace. It reads no reference labels."""
    name, edges = workspace.detector(detector), own_edges(workspace)
    sample = sample_to_learn(workspace, name, edges)

    def none(reason: str) -> Surrogate:
        return Surrogate(workspace, name, None, f"There is no surrogate of {detector_text(name)}, since {reason}.")

    if min(sample.called, sample.total - sample.called) < _FEWEST_WINDOWS:
        calls = f"{sample.called:,} of {count_text(sample.total, 'window')}"
        return none(f"it calls AF in {calls}, and imitating it takes {_FEWEST_WINDOWS} with a call and as many without")
    features = read_usable_features(workspace, sample.windows)
    inputs = features.join(sample.windows.filter(regex=f"^{CONTEXT}"))
    inputs = inputs[varying_columns(inputs)]
    if inputs.columns.empty:
        return none("the workspace has neither a signal nor any context that varies")
    if (split := _split(sample)) is None:
        return none("its calls, or the times without one, fall in too few stretches of time to test one")
    folds, held_out = split
    fit = _Fit(sample, inputs, folds)
    text = _fidelity_text(fit, held_out)
    return Surrogate(workspace, name, fit.fidelity, text, fit if fit.fidelity >= _limit(sample) else None, edges)


def _split(sample: Sample) -> tuple[Array, str] | None:
    """Each window's fold, and what is held out in words; or None if not even blocks of time will do."""
    windows = sample.windows
    few_people = windows["person"].nunique() < SUBJECTS_FOR_AN_INTERVAL
    if not few_people and (folds := _deal(windows["person"], windows["called"])) is not None:
        return folds, "held-out people"
    whole_minutes_s = sample.total * WINDOW_S / _BLOCKS_WANTED // 60 * 60
    block_s = np.clip(whole_minutes_s, _SHORTEST_BLOCK_S, _LONGEST_BLOCK_S)
    blocks = windows["content"] + (windows["window"] * WINDOW_S // block_s).astype(np.uint64)
    if (folds := _deal(blocks, windows["called"])) is None:
        return None
    why = "there are few people" if few_people else "few people have calls, or time without one"
    return folds, f"held-out blocks of {duration_text(float(block_s))}, as {why}"


def _deal(units: pd.Series, called: pd.Series) -> Array | None:
    """Deal people or blocks into folds, so that each fold leaves both calls and other windows to learn from."""
    counts = pd.DataFrame({"calls": called, "others": ~called}).groupby(units).sum()
    if (counts > 0).sum().min() < _FEWEST_UNITS:
        return None
    rarer = counts.sum().idxmin()
    ranked = counts.sort_values(rarer, ascending=False, kind="stable").index
    folds = np.asarray(ranked.get_indexer(units) % _FOLDS)
    return folds if min(len(np.unique(folds[kind])) for kind in (called, ~called)) > 1 else None


def _limit(sample: Sample) -> float:
    """The fidelity that explaining takes. The AUC of n calls at random times has a variance of at most 1 / (12 n)."""
    beyond_luck = 0.5 + _ERRORS_ABOVE_CHANCE / math.sqrt(12 * sample.runs)
    return round(min(max(FAITHFUL_FROM, beyond_luck), _HIGHEST_LIMIT), 2)


def _fidelity_text(fit: _Fit, held_out: str) -> str:
    measured = {_group_of(column) for column in fit.inputs if not column.startswith(CONTEXT)}
    surrogate = "The surrogate"
    if not measured:
        surrogate += ", which has only the context for want of a signal,"
    elif IRREGULARITY not in measured:
        surrogate += ", which has no measure of the rhythm until the recordings are analysed again,"
    # Rounded down, so that a poor figure never reads as the limit itself.
    figure = f"an AUC of {math.floor(fit.fidelity * 100 + 1e-9) / 100:.2f} on {held_out}"
    if fit.fidelity >= (limit := _limit(fit.sample)):
        return f"{surrogate} imitates the detector's calls with {figure}."
    figure += f", below the limit of {limit:.2f}"
    if limit > FAITHFUL_FROM:
        figure += f" for only {count_text(fit.sample.runs, 'call')}"
    return f"{surrogate} imitates the detector's calls too poorly to explain them: {figure}."


def _group_of(column: str) -> str:
    return context_group(column.removeprefix(CONTEXT)) if column.startswith(CONTEXT) else feature_group(column)


def _contribution(column: str, values: pd.Series, shap: float) -> Contribution:
    key, value = column.removeprefix(CONTEXT), None
    if pd.api.types.is_numeric_dtype(values) and math.isfinite(mean := values.astype(float).mean()):
        value = float(mean)
    if not column.startswith(CONTEXT):
        name, unit, meaning = term(column)
        return Contribution(name, value, shap, column, unit, meaning, feature_group(column))
    shown = usual_level_text(key, values) if value is None else value
    return Contribution(factor_text(key), shown, shap, key, group=context_group(key))


def _shares(values: pd.DataFrame) -> list[GroupShare]:
    """Each group's pushes towards AF, window by window, so that its pushes away in other windows do not hide them."""
    pushes = values.T.groupby(_group_of).sum().clip(lower=0).sum(axis=1)
    pushes = pushes[pushes > 0].sort_values(ascending=False, kind="stable")
    return [GroupShare(group, float(push / pushes.sum())) for group, push in pushes.items()]


def _shares_sentence(shares: list[GroupShare], agreement: float) -> str:
    named = [shares[0], *(other for other in shares[1:3] if other.share >= _NAMED_FROM)]
    groups = list_text([f"{_in_words(part.group)} ({percent_text(part.share, 0)})" for part in named])
    text = f"In the surrogate, the largest push towards AF comes from {groups}."
    if agreement < 0.5:
        text += f" By itself it would call {percent_text(agreement, 0)} of these windows as the detector did."
    return text


def _stand_in_text(fit: _Fit, inputs: pd.DataFrame, values: pd.DataFrame) -> str:
    """Trees credit one of two groups that go together, such as heart rate and running. Say so if another would do."""
    if not (shares := _shares(values)) or (other := fit.without(shares[0].group)) is None:
        return ""
    if 1 - other.fidelity > _AS_WELL_FACTOR * (1 - fit.fidelity) + _AS_WELL_SLACK:
        return ""
    if not (instead := _shares(other.shap_values(inputs)[1])):
        return ""
    return (
        f" Without {_in_words(shares[0].group)} it imitates about as well, from {_in_words(instead[0].group)},"
        " so it cannot tell which of them the detector follows."
    )


def _in_words(group: str) -> str:
    """A group's name inside a sentence."""
    return group if group.startswith("P ") else in_sentence(group)
