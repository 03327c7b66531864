"""The edits over a sample of a detector's false positives: what would end how many of them, and where."""

from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from afscope.core.grid import WINDOW_S
from afscope.core.text import count_text, list_text, percent_text
from afscope.detectors.protocol import THRESHOLD, Detector
from afscope.explain.edits.excerpt import CannotEdit
from afscope.explain.edits.rhythm import EDITS
from afscope.explain.edits.runner import DetectorRunner, NeedsCode, Progress
from afscope.explain.edits.shapley import REMEDIES, explain_by_edits, remedies_text
from afscope.findings.error_analysis import ErrorAnalysis
from afscope.findings.error_counts import CAUSE
from afscope.findings.factors import conditions_text
from afscope.scoring.selection import Selection
from afscope.workspace.workspace import Workspace

ALL = "all"
SAMPLE = 40
# A share of fewer strips than this is not put into a sentence.
_FEWEST_QUOTED = 5


@dataclass(frozen=True)
class EditShare:
    """One `edit`'s `share` of the sample's Shapley values, and the share of the calls that it `ends` by itself."""

    edit: str
    share: float
    ends: float


@dataclass(frozen=True)
class EditShares:
    """What the edits do to a seeded sample of 10 s strips, drawn evenly from the error time.

    Attributes:
        strips: A row for each strip that could be edited: `recording, start_s`, its contexts, its `shap:EDIT`, and
            whether each edit, and `ALL` together, `ends:EDIT` its call.
        not_edited: How many more were drawn, for each reason why they could not be edited.
        noun: What the sentences call the strips.
        context: The context that the sentences go into, if any.
    """

    strips: pd.DataFrame = field(repr=False)
    not_edited: dict[str, int]
    noun: str
    context: str | None

    @property
    def edits(self) -> list[str]:
        """Those that applied to any strip."""
        return [edit for edit in EDITS if f"shap:{edit}" in self.strips]

    @property
    def shap(self) -> list[EditShare]:
        """The edits, by their share. One that raises the score on the whole has none."""
        sums = {edit: max(float(self.strips[f"shap:{edit}"].sum()), 0) for edit in self.edits}
        total = sum(sums.values()) or 1
        shares = [EditShare(edit, sums[edit] / total, self.ends(edit)) for edit in self.edits]
        return sorted(shares, key=lambda one: -one.share)

    def ends(self, edit: str) -> float:
        """The share of the strips that are no longer called under one edit, or under `ALL`."""
        return float(self.strips[f"ends:{edit}"].eq(True).mean())

    def by(self, context: str) -> pd.DataFrame:
        """For each `level` of a context: its number of `strips`, and the share that each edit and `ALL` end."""
        ended = pd.DataFrame({edit: self.strips[f"ends:{edit}"].eq(True) for edit in (*self.edits, ALL)})
        groups = ended.groupby(self.strips[context].rename("level"), observed=True)
        return groups.mean().assign(strips=groups.size())[["strips", *ended]].reset_index()

    @property
    def sentences(self) -> list[str]:
        """What would end how many of the calls, overall and in the leading context's commonest values."""
        alone = sorted((one for one in self.shap if one.ends), key=lambda one: -one.ends)
        parts = [f"{percent_text(one.ends, 0)} {REMEDIES[one.edit]}" for one in alone]
        sampled = f"Of {count_text(len(self.strips), f'sampled {self.noun}')}"
        together = f"{percent_text(self.ends(ALL), 0)} with all edits together"
        if parts:
            parts[0] = parts[0].replace(" % ", " % go ", 1)
            sentences = [f"{sampled}, {list_text(parts)}; {together}."]
        else:
            sentences = [f"{sampled}, none goes with any one edit, and {together}."]
        if self.context:
            sentences += self._sentences_by(self.context)
        if left := sum(self.not_edited.values()):
            sentences.append(
                f"{left} more could not be edited. {max(self.not_edited, key=self.not_edited.__getitem__)}"
            )
        return sentences

    def to_dict(self) -> dict[str, Any]:
        """As `afscope errors --json` prints it."""
        return {
            "shap": [{"edit": one.edit, "share": one.share, "ends": one.ends} for one in self.shap],
            "ends_after_all": self.ends(ALL),
            "strips": len(self.strips),
            "not_edited": sum(self.not_edited.values()),
            "by": {self.context: self.by(self.context).to_dict("records")} if self.context else {},
            "sentences": self.sentences,
        }

    def _sentences_by(self, context: str) -> list[str]:
        """For each common value of a context that varies, the edit that ends most of its calls."""
        table, sentences = self.by(context), []
        if len(table) < 2:
            return []
        for row in table[table["strips"] >= _FEWEST_QUOTED].to_dict("records"):
            best = max(self.edits, key=row.__getitem__)
            if row[best]:
                ended, where = round(row[best] * row["strips"]), conditions_text({context: row["level"]})
                sentences.append(f"{remedies_text([best])}, {ended} of the {row['strips']} {where} go.")
        return sentences


def wrong_windows(errors: ErrorAnalysis) -> pd.DataFrame:
    """The windows that are mostly in error, with their contexts. The edge of a true episode needs no other reason."""
    pieces = errors.counts.examples
    pieces = pieces[pieces[CAUSE] != "episode_edge"].astype({"recording": "str"})
    error_s = pieces.groupby(["recording", "start_s"])["error_s"].transform("sum")
    windows = pieces[error_s >= WINDOW_S / 2].drop_duplicates(["recording", "start_s"])
    return windows.sort_values(["recording", "start_s"], ignore_index=True)


def sample_edits(
    workspace: Workspace,
    errors: ErrorAnalysis,
    code: Detector | None = None,
    count: int = SAMPLE,
    progress: Progress | None = None,
    name: str | None = None,
) -> EditShares:
    """Edit up to `count` of the windows in error. A larger sample holds the smaller ones. Raises `CannotEdit`.

    Where recordings differ in their detector, each has its best, and `name` keeps to the recordings of one.
    """
    windows, catalogue = wrong_windows(errors), workspace.catalogue
    asked = None if len(errors.detectors) > 1 else errors.detector
    if name and asked is None:
        its_own = catalogue["recording"][np.asarray(workspace.judges(catalogue, None)) == name]
        windows = windows[windows["recording"].isin(its_own)]
    if errors.kind == "missed" or windows.empty:
        raise CannotEdit("Edits explain calls, and there is no window of a false call here to edit.")
    windows = windows.iloc[np.random.default_rng(0).permutation(len(windows))[:count]]
    rows, not_edited = {}, Counter[str]()

    def report(strips_done: int, share_of_the_next: float) -> None:
        if progress:
            progress((strips_done + share_of_the_next) / len(windows))

    for done, (index, recording, start_s) in enumerate(windows[["recording", "start_s"]].itertuples()):
        report(done, 0)
        try:
            runner = DetectorRunner.of(workspace, recording, Selection.of(workspace, asked, recording).name, code)
            rows[index] = _outcome(runner, start_s, partial(report, done))
        except NeedsCode:
            raise
        except CannotEdit as reason:
            not_edited[str(reason)] += 1
    if not rows:
        raise CannotEdit(not_edited.most_common(1)[0][0])
    contexts = windows[["recording", "start_s", *errors.contexts]]
    strips = contexts.join(pd.DataFrame.from_dict(rows, "index"), how="inner").reset_index(drop=True)
    noun = "false strip" if errors.kind == "false_positive" else "called strip"
    return EditShares(strips, dict(not_edited), noun, _leading_context(errors))


def _outcome(runner: DetectorRunner, start_s: float, progress: Progress) -> dict[str, float | bool]:
    found, _ = explain_by_edits(runner, start_s, progress)
    if found.score < THRESHOLD:
        raise CannotEdit("The detector does not call those strips by themselves.")
    ends = {f"ends:{value.edit}": found.scores[frozenset([value.edit])] < THRESHOLD for value in found.shap}
    return (
        {f"shap:{value.edit}": value.shap for value in found.shap}
        | ends
        | {f"ends:{ALL}": found.score_after_all < THRESHOLD}
    )


def _leading_context(errors: ErrorAnalysis) -> str | None:
    named = list(errors.leading_finding.conditions) if errors.leading_finding else []
    return next((name for name in (*named, "activity", "posture") if name in errors.contexts), None)
