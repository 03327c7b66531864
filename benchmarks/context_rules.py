"""Do rules help on real people? `python benchmarks/context_rules.py DATA SCRATCH`.

It needs the folds that training leaves. SCRATCH keeps the workspaces.

No public recording has both AF and daily context. So the gain is measured on volunteers who are taken to be free of AF,
and the cost on composites of real AF with those volunteers' context. There are three settings.

- motion (movement). Gain: `motion`, an ECG in five activities, each weighted by its share of MMASH's days. Cost: 50 s
  pieces of AF from mitdb and aftdb, plus the noise of a `motion` recording that is drawn by the same weights.
- days (whole days). Gain: MMASH, a day each of chest-strap intervals. Cost: the days of ltafdb, each under one MMASH
  timeline. Their intervals stay clean, so the cost of a strap's artefact is left out.
- shirts (heavy artefact). Gain: Hexoskin, people moving in a shirt, not weighted. Cost: the patients of mitdb and aftdb
  in pieces of up to 10 min, plus a shirt's artefact and its accelerometer's context.

Method
- Noise is what is left when the volunteer's own clear beats are subtracted.
- Built-in detectors use weights that never saw the patient, or the volunteer where the gain is measured.
- Losses are shares of what the detector found with no rules. An episode is lost when none of it is called any longer.
- The controls use no context: a threshold, a minimum duration, and k of n. A rule's lead is the false time that it
  sets aside, less what the best control sets aside at the same loss of AF time, or of episodes.
- Brackets are 95 % intervals, from 1,000 draws of volunteers and of patients.
- The people are dealt into two halves. The tuner chooses on one with a budget of 1 point, and is scored on the other.
  Where it is "alone", it has no second detector to ask.

Limits
- A composite's heart does not respond to its context.
- Few people stand behind the figures, and one can have most of the false time. The output gives each one's minutes.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from afscope.core.causes import MIMICS
from afscope.core.errors import AfscopeError
from afscope.core.text import UNDEFINED
from afscope.rules.conditions import describe_rules
from afscope.rules.file import PRESETS, load_rules
from afscope.rules.schema import RuleSet
from afscope.tuning.tuner import tune_cohort
from afscope.workspace.cohort import Cohort
from composites import (
    ECG_DETECTORS,
    RR_DETECTORS,
    Bench,
    af_under_artefact,
    as_in_a_day,
    day_shares,
    days_under_context,
    volunteers,
)
from equal_cost import CONTROLS, Trial

SEED = 0
EVERYONE = (0, 1)
BUDGET_POINTS = 1
SETTINGS = {"motion": ("openecg", "textbook"), "shirts": ("openecg", "rr", "textbook"), "days": RR_DETECTORS}
MOVING = {"activity": ["walking", "running", "other"]}
RULES = {
    "veto while moving": {"action": "veto", "when": MOVING},
    "veto while running": {"action": "veto", "when": {"activity": "running"}},
    "stricter by 2 while moving": {"action": "shift", "shift": 2, "when": MOVING},
    "second opinion while moving": {"action": "veto", "when": MOVING | {"second_opinion": {"below": 0.3}}},
    "hold from 120 bpm": {"action": "hold", "when": {"heart_rate_bpm": {"min": 120}}},
    "hold in any mimic": {"action": "hold", "when": {"looks_like": MIMICS}},
}
# These people kept no diary of the kind that "context-and-diary" reads.
SHOWN = {name: load_rules(name) for name in PRESETS if name not in ("none", "default", "context-and-diary")}
SHOWN |= {name: RuleSet.model_validate({"rule": [{"name": name} | rule]}) for name, rule in RULES.items()}
HEADINGS = {
    "false_s": "False time set aside",
    "af_s": "AF time lost",
    "episodes": "Episodes lost",
    "lead at af_s": "Lead at equal time",
    "lead at episodes": "Lead at equal episodes",
}


def benches(data: Path, scratch: Path, setting: str) -> tuple[Bench, Bench]:
    """A setting's volunteers and its composites."""
    random = np.random.default_rng(SEED)
    if setting == "shirts":
        shirts = volunteers(data / "hexoskin", ECG_DETECTORS, scratch)
        return shirts, af_under_artefact(data, shirts, 600, scratch, random)
    mmash = volunteers(data / "mmash", RR_DETECTORS, scratch)
    if setting == "days":
        return mmash, days_under_context(data, mmash, scratch, random)
    shares = day_shares(mmash)
    print(f"A day, by MMASH: {(100 * shares).round(1).to_dict()}")
    motion = as_in_a_day(volunteers(data / "motion", ECG_DETECTORS, scratch), shares)
    return motion, af_under_artefact(data, motion, 50, scratch, random)


def labelled_in(bench: Bench, half: int) -> Cohort:
    """The bench's recordings, with labels for one half of the people alone."""
    time = bench.cohort.extent.where(bench.people["half"].to_numpy() == half)
    return replace(bench.cohort, reference={name: spans & time for name, spans in bench.cohort.reference.items()})


def tuned(healthy: Bench, composites: Bench, detector: str, half: int, alone: bool) -> RuleSet:
    """What the tuner chooses on one half. A detector that is `alone` has no other to ask."""
    cohorts = [labelled_in(bench, half) for bench in (healthy, composites)]
    if alone:
        cohorts = [replace(cohort, detectors=(detector,), _memo={}) for cohort in cohorts]
    try:
        return tune_cohort(cohorts[0], detector, BUDGET_POINTS, af_cohort=cohorts[1]).rule_set
    except AfscopeError as refusal:
        print(f"Not tuned on half {half}: {refusal}")
        return RuleSet()


def in_percent(table: pd.DataFrame, before: dict[str, float]) -> pd.DataFrame:
    """Each figure with its interval, and what each control sets aside at equal time / at equal episodes."""
    percent, texts = 100 * table, {}
    for name, heading in HEADINGS.items():
        decimals = 1 if name in ("af_s", "episodes") else 0
        form = "{value:z.{n}f} ({low:z.{n}f} to {high:z.{n}f})"
        texts[heading] = [form.format(**row, n=decimals) for _, row in percent[name].iterrows()]
    long = before["long_episodes"]
    texts["Long episodes lost"] = [f"{share * long:.0f} of {long:.0f}" for share in table["long_episodes", "value"]]
    for family in CONTROLS:
        pairs = zip(percent[f"{family} at af_s", "value"], percent[f"{family} at episodes", "value"], strict=True)
        texts[family] = [f"{at_time:.0f} / {at_episodes:.0f}" for at_time, at_episodes in pairs]
    return pd.DataFrame(texts, index=table.index).replace(r"^nan.*", UNDEFINED, regex=True)


def report(trial: Trial, halves: tuple[int, ...], names: list[str]) -> None:
    before, table = trial.before(halves), trial.table(halves, np.random.default_rng(SEED))
    wearers, patients = (
        bench.people.loc[bench.people["half"].isin(halves), role].nunique()
        for bench, role in ((trial.volunteers, "wearer"), (trial.composites, "patient"))
    )
    print(
        f"\n{trial.detector}: {before['false_s'] / 60:.0f} false min in {wearers} people of {trial.volunteers.name};"
        f" {before['af_s'] / 3600:.1f} h of AF and {before['episodes']:.0f} episodes found in {patients} patients"
    )
    print(in_percent(table.loc[names], before).to_string(), flush=True)


def main(data: Path, scratch: Path, settings: list[str]) -> None:
    print(__doc__)
    print("In percent. The last three columns are the controls' gains at equal time / at equal episodes.")
    for setting in settings:
        healthy, composites = benches(data, scratch, setting)
        for detector in SETTINGS[setting]:
            print(f"\n# {setting}, {detector}")
            chosen = {
                (half, f"tuned on half {half}{', alone' if alone else ''}"): tuned(
                    healthy, composites, detector, half, alone
                )
                for half in EVERYONE
                for alone in (False, True)
            }
            trial = Trial(healthy, composites, detector, SHOWN | {name: rules for (_, name), rules in chosen.items()})
            report(trial, EVERYONE, list(SHOWN))
            minutes = trial.by_person()["none"].sort_values(ascending=False) / 60
            print(f"False minutes by person: {minutes.round(1).tolist()}")
            for (_, name), rules in chosen.items():
                print(f"{name}: {' '.join(describe_rules(rules)) or 'no rules'}")
            for half in EVERYONE:
                report(trial, (1 - half,), [name for theirs, name in chosen if theirs == half])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder with mmash, motion, hexoskin, ltafdb, mitdb and aftdb")
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--setting", action="append", choices=list(SETTINGS))
    given = parser.parse_args()
    main(given.data, given.scratch, given.setting or list(SETTINGS))
