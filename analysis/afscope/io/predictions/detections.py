"""One table of predictions, from its source to the detector's rows and the truth and context that came with them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from afscope.core import limits
from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError, list_choices
from afscope.core.text import count_text
from afscope.core.vocabulary import fold
from afscope.io.predictions.files import read_cells
from afscope.io.predictions.role_inference import assign_roles, likely_role
from afscope.io.predictions.roles import (
    AF_CLASS,
    AF_FROM,
    RELEASED_SCORE_TITLES,
    ROLES,
    SCORE_ROUNDING,
    SCORES,
    Columns,
    Roles,
    edge_of,
    option,
    role_named,
    score_numbers,
)
from afscope.io.predictions.timing import KEYS, Timing, compare_neighbours, mean_scores, trim_to_middles
from afscope.io.predictions.titles import read_title
from afscope.io.tables.dataframes import TableLike
from afscope.io.tables.input_tables import CONTEXT_TITLES, context_columns
from afscope.io.tables.labels import read_labels, refuse_contradictions, try_labels
from afscope.io.tables.sheet import Sheet
from afscope.io.tables.size_limits import SizeBudget
from afscope.io.tables.times import TimeAxes

# A row that is labelled as something else stays below AF, however unsure it is.
_HIGHEST_NOT_AF = 0.499
_KEYS = {"person": "subject", "prediction": "label", **dict.fromkeys(SCORES, "score")}
_MOST_OPTIONS = 5


@dataclass(frozen=True)
class ParsedPredictions:
    """What a table of predictions holds, as the workspace stores it.

    Attributes:
        detections: `recording, start_s, end_s, score`. The score is NaN for a row that is AF without one.
        reference: `recording, start_s, end_s, label`, if the table has the truth.
        context: `recording, time_s, end_s` and its columns of context, if it has any.
    """

    detections: pd.DataFrame
    reference: pd.DataFrame | None = None
    context: pd.DataFrame | None = None


def open_predictions(
    sources: Mapping[str, TableLike],
    columns: Columns | None,
    window_s: float | None,
    fs: float | None,
    budget: SizeBudget,
) -> dict[str, "Predictions"]:
    """Read each detector's table and give its columns their roles. A doubt is kept in them, and not raised.

    Args:
        sources: Files, folders or DataFrames, by detector.
        columns: Titles by role, for each table that has such a column. `NAME:ROLE` is for one detector alone.
        window_s: The length of a row, for tables that give no ends.
        fs: The sampling rate in Hz of sample numbers.
        budget: What the tables that are in memory with these have used.
    """
    if window_s is not None and not 0 < window_s <= limits.MAX_DURATION_S:
        raise AfscopeError(f"--window-s is {window_s:g}; expected seconds above 0, up to 120 days")
    if (columns or window_s) and not sources:
        raise AfscopeError("--column and --window-s describe a table of predictions; give one with --detections")
    requests = []
    for key, titles in (columns or {}).items():
        detector, _, role = key.rpartition(":")
        listed = titles if isinstance(titles, Sequence) and not isinstance(titles, str) else [titles]
        requests += [(detector, role_named(role), str(title)) for title in listed]
    tables, unmet = {}, set(requests)
    for name, source in sources.items():
        own = [request for request in requests if request[0] in ("", name)]
        sheet = read_cells(source, f"the table of {name}", {title: role for _, role, title in own}, fs, budget)
        spelled = {fold(title): title for title in sheet.cells}
        given = []
        for request in own:
            _, role, title = request
            if found := title if role == AF_CLASS or title in sheet else spelled.get(fold(title)):
                given.append((role, found))
                unmet.discard(request)
        stem = "" if isinstance(source, pd.DataFrame) else Path(source).stem
        tables[name] = Predictions(sheet, assign_roles(sheet, given, name), window_s, fs, stem)
    if unmet:
        detector, role, title = min(unmet)
        if detector and detector not in tables:
            raise AfscopeError(f'--column names the detector "{detector}"; expected {list_choices(tables)}')
        found = list_choices(dict.fromkeys(title for table in tables.values() for title in table.roles.of))
        raise AfscopeError(f"{option(role, title)} names no column; the columns found are {found}")
    return tables


class Predictions:
    """A table whose columns have roles. Name its rows' recordings in `sheet`, and then `parse` it.

    Attributes:
        sheet: The cells, under keys that follow from the roles.
        roles: The role of each column.
        examples: The first few distinct values of each column, by its title.
    """

    def __init__(self, sheet: Sheet, roles: Roles, window_s: float | None, fs: float | None, stem: str) -> None:
        self.sheet, self.roles = sheet, roles
        self.examples = {title: list(texts.unique()[:3]) for title, texts in sheet.cells.head(1000).items()}
        self._window_s, self._fs = window_s, fs
        self._keys = {title: _key(title, role) for title, role in roles.of.items()}
        spare = [
            title
            for title, role in roles.of.items()
            if role == "ignore" and title not in (*roles.unknown, *roles.groups)
        ]
        sheet.cells = sheet.cells.drop(columns=spare).rename(columns=self._keys)
        sheet.titles, sheet.stem = {key: title for title, key in self._keys.items()}, stem
        if "date" in sheet:
            for key in {"start_s", "end_s"}.intersection(sheet.cells):
                sheet.cells[key] = sheet.cells["date"].str.removesuffix(" 00:00:00.000000") + " " + sheet.cells[key]
        if not roles.doubt:
            try:
                self._check()
            except AfscopeError as error:
                roles.doubt = str(error)

    @property
    def predicts(self) -> bool:
        """Whether a column says which rows are AF. If none does, all are."""
        return "score" in self.sheet or "label" in self.sheet

    def role_texts(self) -> dict[str, str]:
        """Each column's role in words."""
        texts = {title: ROLES[role] for title, role in self.roles.of.items()}
        if title := self.roles.title("id"):
            texts[title] = self.sheet.id_reading or texts[title]
        return texts

    def leave_unused(self, roles: Collection[str], reason: str) -> None:
        """Do without the columns that have one of `roles`, and say why."""
        if titles := [title for title, role in self.roles.of.items() if role in roles]:
            self.roles.of |= dict.fromkeys(titles, "ignore")
            self.sheet.cells = self.sheet.cells.drop(columns=[self._keys[title] for title in titles])
            self.sheet.note(f"{list_choices(titles)} {'is' if len(titles) == 1 else 'are'} not used, since {reason}")

    def parse(self, time_axes: TimeAxes, reserved: Collection[str] = ()) -> ParsedPredictions:
        """The rows on each recording's time axis. A column of context with a `reserved` name is renamed."""
        sheet = self.sheet
        labels = self._labels("label")
        scores = self._scores(labels)
        said_af = np.ones(len(sheet), dtype=bool) if labels is None else (labels == "af").to_numpy()
        is_af = np.where(np.isnan(scores), said_af, scores >= AF_FROM)
        rows = Timing(sheet, self.roles, time_axes, self._window_s, self._fs).intervals(is_af).reset_index(drop=True)
        neighbours = compare_neighbours(rows)
        if neighbours.overlapping:
            self._refuse_mixed_rows(rows)
        self._account_for_unknown(neighbours.windows)
        if labels is None and "score" in sheet:
            is_af = is_af & ~self._without_verdict(neighbours.windows, np.isnan(scores))
        calls = rows.assign(score=scores)
        if not is_af.all() and neighbours.sliding:
            graded = ~np.isnan(scores)
            rows = trim_to_middles(rows)
            if np.any(scores[graded] % 1 != 0) and not is_af[~graded].any():
                self.sheet.note("its windows overlap, so each moment gets the mean score of the windows that cover it")
                return self._with_truth_and_context(mean_scores(calls[graded]), rows, reserved)
            self.sheet.note("its windows overlap, so each moment takes the window whose middle is nearest")
            calls = rows.assign(score=scores)
        elif neighbours.overlapping >= 0.5 and len(rows) > 2 and not rows.duplicated().any():
            self.sheet.note("its rows overlap, and AF in any of them counts, which widens episodes if they are windows")
        if is_af.all() and not self.roles.given.intersection(self._context_titles()):
            self.leave_unused((*CONTEXT_TITLES, "context"), "every row is AF, and context must cover other time too")
        # Of unscored rows that are not AF, one empty interval remains: it names the recording and shows its length.
        silent = ~is_af & np.isnan(scores)
        last_ends = calls[silent].groupby("recording", as_index=False)["end_s"].max()
        calls = pd.concat([calls[~silent], last_ends.assign(start_s=last_ends["end_s"])])
        return self._with_truth_and_context(calls, rows, reserved)

    def _note_rows(self, rows: Array, text: str) -> None:
        if rows.any():
            line = self.sheet.cells.index[rows.argmax()]
            self.sheet.notes.append(
                f"{self.sheet.name}, line {line}: {text} ({count_text(int(rows.sum()), 'such row')})"
            )

    def _check(self) -> None:
        """Refuse what can be seen to be wrong before any recording is analysed."""
        sheet, roles = self.sheet, self.roles
        has_length = "end_s" in sheet or "duration_s" in sheet or self._window_s
        if not self.predicts and ("truth" in sheet or "start_s" not in sheet or not has_length):
            if roles.unknown:
                raise self._ask_for_prediction(roles.unknown)
            raise sheet.table_error(
                f"it has no prediction, and is no list of AF with a start and an end; the columns found"
                f" are {list_choices(roles.of)}. Name one with --column probability=NAME or --column prediction=NAME,"
                " or give a list's rows a length with --window-s SECONDS"
            )
        for key in ("label", "truth"):
            labels = self._labels(key)
            if roles.af_class and labels is not None and not (labels == "af").any():
                self.sheet.note(f'no row of {sheet.titles[key]} is "{roles.af_class}", the class that was named as AF')

    def _ask_for_prediction(self, titles: list[str]) -> AfscopeError:
        choices = [option(likely_role(self.sheet, self._keys[title], title), title) for title in titles[:_MOST_OPTIONS]]
        placed = self.roles.title("start", "end", "centre", "window")
        times = "" if placed else "; name times with --column start=NAME --column end=NAME"
        unused = " ".join(option("ignore", title) for title in titles[:_MOST_OPTIONS])
        return self.sheet.table_error(
            f"nothing shows what {list_choices(titles)} {'is' if len(titles) == 1 else 'are'};"
            f" for the detector's output give {' or '.join(choices)}, and if every row"
            f" is AF, {unused}{times}"
        )

    def _labels(self, key: str) -> pd.Series | None:
        if key not in self.sheet:
            return None
        hint = "; name the value that means AF with --column af_class=VALUE"
        return read_labels(self.sheet, key, self.roles.af_class, required=False, hint=hint)

    def _scores(self, labels: pd.Series | None) -> Array:
        """The probability of AF in each row, or NaN where it gives none."""
        sheet = self.sheet
        if labels is not None:
            unsaid = labels.isna().to_numpy() & (sheet.blank("score") if "score" in sheet else True)
            self._note_rows(np.asarray(unsaid), "a row without a prediction is not AF")
        if "score" not in sheet:
            return np.full(len(sheet), np.nan)
        title = sheet.titles["score"]
        role, scores = self.roles.of[title], score_numbers(sheet, "score")
        others = [sheet.try_numbers(self._keys[name]) for name, it in self.roles.of.items() if it == "other_class"]
        if role == "logit":
            sheet.refuse(np.isnan(scores) & ~sheet.blank("score"), "score", "expected a number")
            rest = np.logaddexp.reduce(np.nan_to_num(others, nan=-np.inf), axis=0) if others else 0
            probabilities = (1 + np.tanh((scores - rest) / 2)) / 2
        else:
            whole = 100 if role == "percent" else 1
            inside = (scores >= -SCORE_ROUNDING) & (scores <= whole + SCORE_ROUNDING)
            hint = f"; for percentages give {option('percent', title)}, and for logits {option('logit', title)}"
            expected = f"expected a number from 0 to {whole}"
            sheet.refuse(np.isnan(scores) & ~sheet.blank("score"), "score", expected)
            sheet.refuse(~inside & ~np.isnan(scores), "score", expected + hint)
            probabilities = np.clip(1 - scores if role == "not_af" else scores / whole, 0, 1)
        if others:
            likeliest = (scores > np.max(others, axis=0)) & (probabilities < AF_FROM)
            self._note_rows(likeliest, "AF is the likeliest class but below 0.5, so the row is not AF")
        return probabilities if labels is None else self._beside_labels(probabilities, labels, role)

    def _beside_labels(self, scores: Array, labels: pd.Series, role: str) -> Array:
        """A probability of AF holds whatever the label, and a confidence is turned into one.

        If the label is not AF, AF is at most as likely as it, and as all the rest: `min(score, 1 - score)`. So
        `normal,0.98` gives 0.02, and so does the `normal,0.02` of a table that meant the probability of AF all along.
        """
        said_af, said_other = (labels == "af").to_numpy(), (labels.notna() & (labels != "af")).to_numpy()
        self._note_rows(said_af & (scores < AF_FROM), "a row labelled af with a score below 0.5 is not AF")
        high, title = said_other & (scores >= AF_FROM), self.sheet.titles["label"]
        may_be_truth = "truth" not in self.sheet and read_title(title).kind != "prediction"
        truth = f"; if {title} is the truth, give {option('truth', title)}" if may_be_truth else ""
        if role == "confidence":
            reading = "a score is read as the confidence in its label; if it is that of AF, name it p_af"
            self._note_rows(high, reading + truth)
            return np.where(said_af, scores, np.minimum(scores, 1 - scores).clip(max=_HIGHEST_NOT_AF))
        self._note_rows(high, "a row with a probability of AF of 0.5 or more is AF, whatever its label")
        if high.any() or np.any(said_af & (scores < AF_FROM)):
            self.sheet.notes[-1] += f"; to go by {title} alone, give {option('prediction', title)}{truth}"
        return scores

    def _without_verdict(self, windows: bool, blank: Array) -> Array:
        """A row without a score is AF in afscope's own layout and in a list of calls. Elsewhere the model gave none."""
        title = fold(self.sheet.titles["score"])
        stays_af = np.zeros(len(blank), dtype=bool)
        if blank.any() and title in RELEASED_SCORE_TITLES and "end_s" in self.sheet.titles:
            stays_af = (self.sheet.cells["score"] == "").to_numpy() & (title == "score") | (not windows)
        if not blank.all():
            self._note_rows(blank & stays_af, "a row without a score is AF; if it had no verdict, leave it out")
        self._note_rows(blank & ~stays_af, "a row without a score had no verdict, and is not AF")
        return np.asarray(blank & ~stays_af)

    def _refuse_mixed_rows(self, rows: pd.DataFrame) -> None:
        """Rows that overlap, and no longer do once a column sets them apart, are of several recordings or models."""
        repeated = rows.duplicated().to_numpy()
        doubtful = [title for title in self._context_titles() if self.roles.of[title] == "context"]
        for title in (*self.roles.unknown, *self.roles.groups, *(t for t in doubtful if t not in self.roles.given)):
            values = self.sheet.cells[self._keys[title]].to_numpy()
            if repeated.any():
                separates = not rows.assign(own=values).duplicated().any()
            else:
                apart = rows.assign(recording=rows["recording"] + "/" + values)
                few = "recording" not in self.roles.of.values() and len(set(values)) <= len(values) // 3
                separates = few and not compare_neighbours(apart).overlapping
            if separates:
                raise self.sheet.table_error(
                    f"rows have the same time and differ in {title}; if it names recordings or"
                    f" people, give {option('recording', title)}; if models, keep one model's rows; and for the higher"
                    f" score to hold, give {option('ignore', title)}"
                )
        if self.predicts:
            self._note_rows(repeated, "an earlier row has the same time, and the higher score holds")

    def _account_for_unknown(self, windows: bool) -> None:
        """Every row of a list is AF, so no column of one may be something that could say otherwise."""
        if not (unknown := self.roles.unknown):
            return
        if not self.predicts:
            doubtful = []
            for title in unknown:
                key = self._keys[title]
                values, varies = score_numbers(self.sheet, key), self.sheet.cells[key].nunique() > 1
                in_words = np.isnan(values).all() and (varies or try_labels(self.sheet, key).notna().any())
                if windows or in_words or np.any(values <= 1) or (np.any(values <= 100) and not np.any(values > 100)):
                    doubtful.append(title)
            if doubtful:
                raise self._ask_for_prediction(doubtful)
        self.sheet.note(
            f"nothing shows what {list_choices(unknown)} {'is, so it is' if len(unknown) == 1 else 'are, so they are'}"
            f" not used; give a role, as in {option('context', unknown[0])}"
        )

    def _context_titles(self) -> list[str]:
        return [title for title, role in self.roles.of.items() if role in (*CONTEXT_TITLES, "context")]

    def _with_truth_and_context(
        self, calls: pd.DataFrame, rows: pd.DataFrame, reserved: Collection[str]
    ) -> ParsedPredictions:
        sheet, reference, context = self.sheet, None, None
        if (truth := self._labels("truth")) is not None:
            reference = rows.set_axis(sheet.cells.index).assign(label=truth.to_numpy()).dropna(subset="label")
            refuse_contradictions(sheet, reference)
        if titles := self._context_titles():
            names = {self._keys[title]: _context_name(title, self.roles.of[title]) for title in titles}
            own = Sheet(sheet.name, sheet.cells[list(names)].rename(columns=names), sheet.delimiter, sheet.notes)
            context = rows.rename(columns={"start_s": "time_s"}).join(
                context_columns(own, reserved).reset_index(drop=True)
            )
            context = context.drop_duplicates(["recording", "time_s"]).sort_values(["recording", "time_s"])
            context["end_s"] = np.fmin(context["end_s"], context.groupby("recording")["time_s"].shift(-1))
        return ParsedPredictions(calls, reference, context)


def _key(title: str, role: str) -> str:
    """Where the sheet keeps a column. The prefix keeps a user's titles apart from afscope's."""
    if role in ("context", "other_class", "ignore"):
        return f"own:{title}"
    return KEYS[edge_of(role)] if edge_of(role) else _KEYS.get(role, role)


def _context_name(title: str, role: str) -> str:
    if role != "context":
        return role
    taken = (*CONTEXT_TITLES, "recording", "subject", "time_s", "end_s")
    return f"own_{title.lower()}" if title.lower() in taken else title
