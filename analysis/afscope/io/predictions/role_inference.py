"""Giving each column of a table of predictions a role, by its title and its content.

A column that is not understood never becomes AF. Where a doubt could change the result, it is kept in `Roles.doubt`
with the option that settles it.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError, list_choices
from afscope.core.vocabulary import LABEL_SYNONYMS, SEX_SYNONYMS, fold
from afscope.io.predictions.roles import (
    AF_CLASS,
    AF_FROM,
    RELEASED_CONFIDENCE_TITLES,
    RELEASED_LABEL_TITLES,
    RELEASED_SCORE_TITLES,
    ROLES,
    SCORE_ROUNDING,
    SCORES,
    UNITS,
    UNIX_FROM,
    Roles,
    option,
    rivals_of,
    score_numbers,
)
from afscope.io.predictions.titles import Title, hints_at_output, read_title, words_of
from afscope.io.tables.input_tables import CONTEXT_TITLES, context_column
from afscope.io.tables.labels import try_labels
from afscope.io.tables.sheet import Sheet

_MOST_LEVELS = 12


def assign_roles(sheet: Sheet, given: Sequence[tuple[str, str]], detector: str) -> Roles:
    """A role for every column of `sheet`, starting from the pairs of role and title that are `given`."""
    inference = _RoleInference(sheet, detector)
    steps = (
        partial(inference.take_given, given),
        inference.assign_ids,
        inference.assign_times,
        inference.assign_context,
        inference.assign_outputs,
    )
    for step in steps:
        try:
            step()
        except AfscopeError as error:
            # The other columns still get their roles, for a preview.
            inference.roles.doubt = inference.roles.doubt or str(error)
    inference.assign_rest()
    inference.roles.of = {title: inference.roles.of[title] for title in sheet.cells}
    return inference.roles


def likely_role(sheet: Sheet, column: str, title: str) -> str:
    """The role to suggest for a column, should it be the detector's output."""
    values = score_numbers(sheet, column)
    if read_title(title).about in ("other", "0"):
        return "not_af"
    if np.isnan(values).all() or np.isin(values, (0, 1)).all():
        return "prediction"
    return "logit" if np.nanmin(values) < 0 else "probability" if np.nanmax(values) <= 1 else "percent"


class _RoleInference:
    """The steps of `assign_roles`. Each looks only at the columns that have no role yet."""

    def __init__(self, sheet: Sheet, detector: str) -> None:
        self.sheet, self.detector, self.roles = sheet, detector, Roles()
        self._numbers: dict[str, Array | None] = {}
        self.titles: dict[str, Title] = {title: read_title(title, detector) for title in sheet.cells}
        if not any(title.about == "other" for title in self.titles.values()):
            # Without N or O beside it, A is just a letter.
            self.titles |= {title: Title() for title in sheet.cells if fold(title) == "a"}

    def unassigned(self, *kinds: str) -> list[str]:
        """The columns without a role whose titles suggest one of these kinds. "" is for a title not understood."""
        return [name for name, title in self.titles.items() if title.kind in kinds and name not in self.roles.of]

    def numbers(self, title: str) -> Array | None:
        """The column's values without its blanks, if all are numbers."""
        if title not in self._numbers:
            values = score_numbers(self.sheet, title)[~self.sheet.blank(title)]
            self._numbers[title] = None if np.isnan(values).any() else values
        return self._numbers[title]

    def labels(self, title: str) -> pd.Series | None:
        """The column's labels, if it holds nothing else."""
        if (numbers := self.numbers(title)) is not None and np.any(numbers % 1 != 0):
            return None
        labels = try_labels(self.sheet, title, self.roles.af_class)
        return None if (labels.isna().to_numpy() & ~self.sheet.blank(title)).any() else labels

    def is_dated(self, title: str) -> bool:
        return bool(len(self.sheet) and self.sheet.cells[title].head(20).str.contains(r"[0-9]:[0-9]{2}").all())

    def take_given(self, given: Sequence[tuple[str, str]]) -> None:
        for role, title in given:
            if role == AF_CLASS:
                self.roles.af_class = title
                continue
            if title in self.roles.of or self.roles.title(*rivals_of(role)):
                raise self.sheet.table_error(f"{option(role, title)} clashes with another --column")
            self.roles.of[title] = role
            self.roles.given.add(title)

    def assign_ids(self) -> None:
        """Who and what each row is about."""
        for role in ("recording", "person", "id", "fs"):
            if (found := self.unassigned(role)) and not self.roles.title(role):
                if role == "recording":
                    found.sort(key=lambda title: not fold(title).startswith("rec"))
                self.roles.of[found[0]] = role
        # pandas saves its index without a title, and it may hold anything.
        for title in [name for name in self.unassigned("", "rows") if name == "column 1" or self.titles[name].kind]:
            numbers = self.numbers(title)
            if self.is_dated(title):
                self.titles[title] = Title("time")
            elif numbers is None and not self.roles.title("recording") and self.labels(title) is None:
                self.roles.of[title] = "recording"
            elif numbers is not None and "column 2" not in self.titles and np.all(numbers % 1 == 0):
                self.titles[title] = Title("rows")
        for title in self.unassigned("window"):
            numbers = self.numbers(title)
            if self.is_dated(title) or (numbers is not None and np.any(numbers >= UNIX_FROM)):
                self.titles[title] = Title("time")
            elif numbers is None and not self.roles.title("recording", "person", "id"):
                self.roles.of[title] = "recording"

    def assign_times(self) -> None:
        """Of several columns for one edge, that in seconds is used."""
        order = ["s", "", *UNITS]
        if not self.roles.title("start") and not self.unassigned("start", "time"):
            # An offset ends an interval that has an onset, and otherwise counts from the recording's start.
            for title in [name for name in self.unassigned("end") if "offset" in words_of(name)]:
                self.titles[title] = self.titles[title]._replace(kind="start")
        for edge, kind in (("start", "start"), ("end", "end"), ("centre", "centre"), ("start", "time")):
            placed = self.roles.title("start", "window") or (kind == "time" and self.roles.title("centre"))
            if not (self.roles.title(edge) or (placed and edge != "end")) and (found := self.unassigned(kind)):
                title = min(found, key=lambda name: order.index(self.titles[name].unit))
                self.roles.of[title] = f"{edge}_{self.titles[title].unit}".rstrip("_")
        has_both = self.roles.title("start") and self.roles.title("end")
        if not (has_both or self.roles.title("duration")) and (found := self.unassigned("duration")):
            self.roles.of[found[0]] = f"duration_{self.titles[found[0]].unit}".rstrip("_")
        numbered = [title for title in self.unassigned("window") if self.numbers(title) is not None]
        if numbered and not self.roles.title("start", "end", "centre", "window"):
            self.roles.of[numbered[0]] = "window"
        start = self.roles.title("start")
        for title in self.unassigned("date")[:1]:
            if start and self.sheet.cells[start].str.fullmatch(r"[0-9]{1,2}:[0-9:.,]+(?: ?[AaPp][Mm])?").all():
                self.roles.of[title] = "date"
            elif not start and self.is_dated(title):
                self.roles.of[title] = "start"
        if not self.roles.title("start", "end", "centre", "window"):
            self.index_as_window()

    def index_as_window(self) -> None:
        """Without times the order of the rows counts, and an index may show that they were shuffled or thinned."""
        ids = [title for title, role in self.roles.of.items() if role in ("recording", "person", "id")]
        if ids and not self.sheet.cells.duplicated(ids).any():
            return
        for title in self.unassigned("rows")[-1:]:
            numbers = self.numbers(title)
            if numbers is not None and np.any(np.diff(numbers) != 1):
                self.roles.of[title] = "window"

    def assign_context(self) -> None:
        """Known context, sex and age, where the cells fit the title."""
        for title in self.unassigned(*CONTEXT_TITLES):
            if self.roles.title(role := self.titles[title].kind):
                continue
            try:
                context_column(
                    Sheet(self.sheet.name, self.sheet.cells[title].to_frame(role), self.sheet.delimiter), role
                )
                self.roles.of[title] = role
            except AfscopeError as error:
                self.roles.of[title] = "context"
                self.sheet.notes.append(f"{error}, so the column is kept as context of your own")
        for title in self.unassigned("sex")[:1]:
            if all(fold(text) in SEX_SYNONYMS for text in self.sheet.cells[title][~self.sheet.blank(title)].unique()):
                self.roles.of[title] = "sex"
        for title in self.unassigned("age")[:1]:
            if (ages := self.numbers(title)) is not None and np.all((ages >= 0) & (ages <= 130)):
                self.roles.of[title] = "age"

    def only_one(self, titles: list[str], role: str) -> str | None:
        """The only column for a role, or the one that bears the detector's name."""
        own = [title for title in titles if set(words_of(title)) >= set(words_of(self.detector) or ["?"])]
        if len(titles := own or titles) > 1:
            raise self.sheet.table_error(
                f"any of {list_choices(titles)} may be the {ROLES[role]}; choose one, as in {option(role, titles[0])}"
            )
        return titles[0] if titles else None

    def assign_outputs(self) -> None:
        """The truth, and the detector's score and label."""
        roles = self.roles
        if not roles.title("truth"):
            self.assign_truth()
        # A prediction that the user named is the whole answer, unless a score is named too.
        if not roles.title(*SCORES, "prediction"):
            self.assign_score()
        score = roles.title(*SCORES)
        if score and roles.of[score] == "logit":
            stem = self.titles[score]
            siblings = [title for title in self.unassigned(stem.kind) if stem.about and self.titles[title].about]
            roles.of |= dict.fromkeys(siblings, "other_class")
        self.assign_labels(score)
        if score and score not in roles.given and roles.of[score] == "probability":
            self.detect_confidence(score)

    def assign_truth(self) -> None:
        found = [title for title in self.unassigned("truth") if self.titles[title].about in ("", "af")]
        found = [title for title in found if self.labels(title) is not None] or found
        if title := self.only_one(self.distinct(found), "truth"):
            self.roles.of[title] = "truth"

    def assign_labels(self, score: str | None) -> None:
        """Labels that are titled as predictions, and then bare ones, whose title does not say whose they are."""
        roles = self.roles
        labelled = self.unassigned("prediction", "label", "class")
        labelled = [title for title in labelled if self.titles[title].about in ("", "af")]
        labelled = [title for title in labelled if self.titles[title].kind != "class" or self.labels(title) is not None]
        predicted = [title for title in labelled if self.titles[title].kind == "prediction"]
        bare = [title for title in labelled if title not in predicted]
        if not roles.title("prediction") and not (score in roles.given and roles.of[score] != "confidence"):
            predicted = [title for title in predicted if self.labels(title) is not None] or ([] if score else predicted)
            if title := self.only_one(self.distinct(predicted), "prediction"):
                roles.of[title] = "prediction"
        readable = [title for title in bare if self.labels(title) is not None]
        released = [title for title in bare if fold(title) in RELEASED_LABEL_TITLES]
        bare = [title for title in released if title in readable] or readable or released or ([] if score else bare)
        wanted = "truth" if roles.title("prediction") else "prediction"
        if not roles.title(wanted) and (title := self.only_one(self.distinct(bare), wanted)):
            self.assign_bare_label(title, score)

    def distinct(self, titles: list[str]) -> list[str]:
        """Without those that repeat another's labels, as a class's number repeats its name."""
        kept: dict[object, str] = {}
        for title in sorted(titles, key=lambda name: self.numbers(name) is not None):
            labels = self.labels(title)
            kept.setdefault(title if labels is None else (labels == "af").to_numpy().tobytes(), title)
        return list(kept.values())

    def assign_score(self) -> None:
        """The column that grades AF: alone, or among one for each class."""
        kinds = ("probability", "score", "confidence", "logit")
        scored = self.unassigned(*kinds)
        for title in self.unassigned("prediction", "class", "label"):
            numbers, named = self.numbers(title), self.titles[title]
            if numbers is None or (named.kind == "label" and not named.about):
                continue
            if np.any(numbers % 1 != 0) or named.unit or named.about not in ("", "af"):
                scored.append(title)
        about = {title: self.titles[title].about for title in scored}
        numbered = {name for name in about.values() if name.isdecimal()}
        found = [title for title in scored if about[title] == "af"]
        if not found and numbered - {"0", "1"}:
            classes = [title for title in scored if about[title].isdecimal()]
            role = "logit" if self.titles[classes[0]].kind == "logit" else "probability"
            raise self.sheet.table_error(
                f"nothing shows which of {list_choices(classes)} is AF; name it with --column {role}=NAME"
            )
        if numbered == {"0"} and len(scored) == 1 and self.titles[scored[0]].kind == "class":
            # pandas titles the one column of an array 0.
            found = scored
        found = found or [title for title in scored if about[title] == "1"] or [t for t in scored if not about[t]]
        for kind in ("probability", "prediction", "class", "score", "logit", "confidence"):
            if best := [title for title in found if self.titles[title].kind == kind]:
                found = best
                break
        if not (title := self.only_one(found, "probability") or ""):
            return
        self.roles.of[title] = "probability"
        others = [t for t in scored if about[title] and about[t] not in ("", about[title])]
        others = [other for other in others if self.titles[other].kind == self.titles[title].kind]
        self.roles.of |= dict.fromkeys(others, "other_class")
        self.roles.of[title] = self.scale_of(title, others)
        if self.titles[title].kind == "class" and about[title] == "1":
            total = sum(self.sheet.try_numbers(name) for name in (title, *others))
            if not np.allclose(total, 1, atol=0.02):
                raise self.sheet.table_error(
                    f"nothing shows what column {title} is; if it is AF's, give {option('probability', title)}"
                )

    def scale_of(self, title: str, others: list[str]) -> str:
        """Whether a score is a probability, a percentage or a logit."""
        named, values = self.titles[title], score_numbers(self.sheet, title)
        if named.kind == "logit":
            if not others and np.all(values[~np.isnan(values)] <= 0) and "log prob" in title.lower().replace("_", " "):
                raise self.sheet.table_error(f"{title} is the logarithm of a probability; save the probability itself")
            return "logit"
        if named.unit == "percent" or self.sheet.cells[title].str.endswith("%").any():
            return "percent"
        if not (outside := (values < -SCORE_ROUNDING) | (values > 1 + SCORE_ROUNDING)).any():
            return "probability"
        adds_up = others and np.allclose(values + sum(map(self.sheet.try_numbers, others)), 100, atol=2)
        like_percent = np.nanmin(values) >= 0 and 10 < np.nanmax(values) <= 100 and outside.mean() >= 0.25
        if adds_up or (like_percent and named.kind in ("probability", "confidence")):
            self.sheet.note(f"{title} reaches {np.nanmax(values):g}, so it is read as a percentage")
            return "percent"
        choices = f"for percentages give {option('percent', title)}, and for logits {option('logit', title)}"
        raise self.sheet.error(int(outside.argmax()), title, f"expected a number from 0 to 1; {choices}")

    def assign_bare_label(self, title: str, score: str | None) -> None:
        """A column such as `label` does not say whose label it is. A detector must never be judged by its own."""
        roles, labels = self.roles, self.labels(title)
        said = roles.title("prediction") or (score and self.titles[score].kind == "prediction" and score)
        if said and not roles.title("truth"):
            if labels is not None:
                roles.of[title] = "truth"
                self.sheet.note(
                    f"{said} is read as the prediction and {title} as the truth; --column can say otherwise"
                )
            return
        if not score or roles.of[score] == "confidence":
            roles.of[title] = "prediction"
            if not roles.title("truth"):
                self.refuse_rivals(title)
            return
        in_words = all(fold(text) in LABEL_SYNONYMS for text in self.sheet.cells[title].unique())
        as_released = (
            fold(title) in RELEASED_LABEL_TITLES and fold(score) in RELEASED_SCORE_TITLES and score not in roles.given
        )
        if labels is None:
            if as_released:
                roles.of[title] = "prediction"
            return
        # Labels that some threshold on the score gives in every row were made from that score.
        is_af, values = (labels == "af").to_numpy(), self.comparable_scores(score)
        with_af, without = values[is_af & ~np.isnan(values)], values[~is_af & ~np.isnan(values)]
        if len(with_af) and len(without):
            follows = bool(without.max() < with_af.min())
        else:
            follows = bool(np.all(with_af >= AF_FROM) and np.all(without < AF_FROM))
        general = not self.titles[score].about and roles.of[score] != "logit" and score not in roles.given
        mostly_low = any(len(side) and np.mean(side < AF_FROM) > 0.5 for side in (with_af, without))
        doubt = self.sheet.table_error(
            f"{title} may be the truth or the detector's own label; give {option('truth', title)}, or"
            f" {option('prediction', title)} {option('confidence', score)}"
        )
        if roles.title("truth") or self.titles[score].kind == "confidence":
            roles.of[title] = "prediction"
        elif as_released and in_words:
            if general and mostly_low and len(without) and not follows:
                raise doubt
            roles.of[title] = "prediction"
        elif follows:
            self.sheet.note(
                f"{title} follows {score} in every row, so it is taken for the detector's own label and not used;"
                f" if it is the truth, give {option('truth', title)}"
            )
            roles.of[title] = "ignore"
        elif general and len(without) and not np.any(values < AF_FROM):
            raise doubt
        else:
            roles.of[title] = "truth"
            self.sheet.note(
                f"{title} does not follow {score}, so it is read as the truth; if not, give {option('ignore', title)}"
            )

    def refuse_rivals(self, title: str) -> None:
        """If a column that is not understood is the prediction, `title` is the truth, and would score 100 %."""
        for other in self.unassigned("", "class", "probability", "score", "logit"):
            numbers = self.numbers(other)
            graded = numbers is not None and len(numbers) and (numbers.max() <= 1 or numbers.min() < 0)
            if (
                graded
                or hints_at_output(other)
                or (numbers is None and try_labels(self.sheet, other).notna().mean() > 0.5)
            ):
                role = likely_role(self.sheet, other, other)
                raise self.sheet.table_error(
                    f"{other} may be the detector's output and {title} the truth; give {option(role, other)}"
                    f" {option('truth', title)}, or else {option('prediction', title)}"
                )

    def comparable_scores(self, score: str) -> Array:
        """The score on a scale on which AF starts at 0.5."""
        values, role = score_numbers(self.sheet, score), self.roles.of[score]
        if role == "logit":
            others = [self.sheet.try_numbers(title) for title, it in self.roles.of.items() if it == "other_class"]
            return np.asarray(values - (np.max(others, axis=0) if others else 0) + AF_FROM)
        return values / 100 if role == "percent" else 1 - values if role == "not_af" else values

    def detect_confidence(self, score: str) -> None:
        """Beside the detector's label, a score that names no class may be the confidence in that label."""
        if not (label := self.roles.title("prediction")) or self.titles[score].about:
            return
        labels = try_labels(self.sheet, label, self.roles.af_class)
        without = self.comparable_scores(score)[(labels.notna() & (labels != "af")).to_numpy()]
        as_released = fold(score) in RELEASED_CONFIDENCE_TITLES and fold(label) in RELEASED_LABEL_TITLES
        if (
            as_released
            or self.titles[score].kind == "confidence"
            or (len(without) and np.mean(without >= AF_FROM) > 0.5)
        ):
            self.roles.of[score] = "confidence"

    def assign_rest(self) -> None:
        """Words that take a few values are context. The rest is not used, and is named if it is not understood."""
        predicts = self.roles.title(*SCORES, "prediction")
        for title in [title for title in self.sheet.cells if title not in self.roles.of]:
            kind, texts = self.titles[title].kind, self.sheet.cells[title]
            self.roles.of[title] = "ignore"
            if kind == "split":
                self.roles.groups.append(title)
            if kind == "split" and texts.nunique() > 1 and texts.str.lower().str.startswith("train").any():
                self.sheet.note(f"{title} marks some rows as training data, and they are scored with the rest")
            if self.sheet.blank(title).all() or kind not in ("", "class", "label", "prediction", "score", *SCORES):
                continue
            unnamed = not self.roles.title("recording", "person", "id")
            if unnamed and "id" in words_of(title) and 1 < texts.nunique() < len(texts) and not self.roles.doubt:
                self.roles.doubt = (
                    f"{self.sheet.name}: {title} may name recordings; give {option('recording', title)}, or else"
                    f" {option('context', title)} or {option('ignore', title)}"
                )
            few = 1 < texts.nunique() <= min(_MOST_LEVELS, len(texts) // 2)
            in_words = not kind and few and self.numbers(title) is None and try_labels(self.sheet, title).isna().all()
            if predicts and in_words:
                self.roles.of[title] = "context"
            elif not (predicts and kind):
                self.roles.unknown.append(title)
