"""How many calls a second opinion sets aside and keeps: `python benchmarks/second_opinion.py DATA SCRATCH`.

The second detector never saw the person. A call is true if most of it is labelled AF, and false if most is labelled
otherwise, so a false call can still hold a little AF.
SCRATCH keeps the workspaces, and can be that of context_rules.py.

The preset's bound of 0.3 comes from an earlier trial on ltafdb, so that set is no fresh check of it. afdb and nsrdb
are test-only. `ecg` cannot read most of hexoskin, and a call that it cannot read is kept. Shorter true calls are lost
more often than those of 30 s or more, so the output has both, and other bounds beside the preset's.
"""

import argparse
from pathlib import Path

import pandas as pd

from afscope.core.vocabulary import EPISODE_FROM_S
from afscope.io.recordings.discovery import discover
from afscope.rules.engine import apply_rules
from afscope.rules.file import load_rules
from afscope.rules.schema import RuleSet
from afscope.scoring.truth import Truth
from afscope.workspace.cohort import Cohort
from composites import ECG_DETECTORS, RR_DETECTORS, analysed
from held_out import can_be_held_out

WITHOUT_AF = ("mmash", "nsrdb", "motion", "hexoskin")
SETS = {
    "textbook": ("ltafdb", "mmash", "afdb", "nsrdb"),
    "openecg": ("mitdb", "aftdb", "cinc2017", "hexoskin", "motion"),
}
CINC_EVERY = 8
OTHER_BOUNDS = (0.1, 0.2, 0.5)


def load(data: Path, scratch: Path, name: str, detector: str) -> Cohort:
    options: dict[str, object] = {"reference_complete": True} if name in WITHOUT_AF else {}
    if name in ("aftdb", "cinc2017"):
        sources = discover([data / name])[:: CINC_EVERY if name == "cinc2017" else 1]
        records = {source.id: f"{name}/{source.id}" for source in sources}
        options["records"] = {key: record for key, record in records.items() if can_be_held_out(record)}
    cohort = analysed(data / name, scratch, ECG_DETECTORS if detector == "openecg" else RR_DETECTORS, **options)
    if name == "aftdb":
        cohort.reference["af"] = cohort.extent
    return cohort


def calls(cohort: Cohort, detector: str, rules: RuleSet) -> pd.DataFrame:
    """A row for each call."""
    decision, truth = apply_rules(cohort, detector, rules), Truth.of(cohort)
    called = decision.raw_episodes
    true, false = (time.overlap(called.starts, called.ends) > called.lengths / 2 for time in (truth.af, truth.non_af))
    kinds = {"true": true, "false": false, "touches_af": called.touches(truth.af)}
    return pd.DataFrame(kinds | {"kept": called.touches(decision.episodes), "length_s": called.lengths})


def figures(table: pd.DataFrame) -> dict[str, str]:
    long = table[table["length_s"] >= EPISODE_FROM_S]
    marks = {
        "false set aside": ~long["kept"][long["false"]],
        "true kept": long["kept"][long["true"]],
        "with any AF, kept": long["kept"][long["touches_af"]],
        "any length: false set aside": ~table["kept"][table["false"]],
        "any length: true kept": table["kept"][table["true"]],
    }
    return {name: f"{100 * mark.mean():.1f} % of {len(mark):,}" if len(mark) else "" for name, mark in marks.items()}


def main(data: Path, scratch: Path) -> None:
    variants = {"the preset": load_rules("second-opinion")} | {
        f"below {bound}": RuleSet(
            rule=[{"name": "Ask", "action": "veto", "when": {"second_opinion": {"below": bound}}}]
        )
        for bound in OTHER_BOUNDS
    }
    for detector, names in SETS.items():
        cohorts = {name: load(data, scratch, name, detector) for name in names}
        for title, rules in variants.items():
            tables = {name: calls(cohort, detector, rules) for name, cohort in cohorts.items()}
            tables["together"] = pd.concat(tables.values(), ignore_index=True)
            shown = pd.DataFrame({name: figures(table) for name, table in tables.items()}).T
            print(
                f"\n{detector}, {title}: calls of 30 s or more, and then of any length\n{shown.to_string()}", flush=True
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("scratch", type=Path)
    given = parser.parse_args()
    main(given.data, given.scratch)
