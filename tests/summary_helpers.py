"""What a clinician is told of a workspace."""

import pandas as pd

import afscope
from afscope.clinical import sentences
from afscope.clinical.call_list import ranked_calls
from afscope.clinical.diary_rhythm import diary_entries
from afscope.clinical.study import studies
from afscope.clinical.summary import summarise
from afscope.clinical.verdicts import classify_calls
from afscope.report import summary_tables

DAY = "recording,subject,start,duration_s\na,S1,2025-03-10 00:00,86400"
HOUR = "recording,subject,start,duration_s\na,S1,2025-03-10 00:00,3600"


class Told:
    def __init__(self, workspace, rules="none", detector=None):
        self.workspace = workspace
        self.calls = classify_calls(workspace, workspace.load(), detector, afscope.load_rules(rules))
        self.study = next(studies(self.calls))
        self.days = pd.DataFrame(summarise(self.study))
        self.headline, self.caveats = (
            sentences.headline(self.study, self.days),
            sentences.caveats(self.study, self.days),
        )
        self.figures = {name: value for name, value, _ in summary_tables.key_figures(self.study, self.days)}
        self.rows = summary_tables.days_table(self.days)
        self.ranked = ranked_calls(self.calls, self.study)
        self.rhythms = diary_entries(self.calls.cohort, self.study)["rhythm"].tolist()


def not_worn(*spans, until=3600):
    rows = [(0, "sedentary"), *(row for start, end in spans for row in ((start, "not_worn"), (end, "sedentary")))]
    return pd.DataFrame([*rows, (until - 1, "sedentary")], columns=["time_s", "activity"])
