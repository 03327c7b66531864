"""The two tables that edit the chosen rules: thresholds by context, and what each rule adds.

The browser draws both, since a Streamlit widget for each control would take longer to draw than all the figures.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import streamlit as st

from afscope.core.arrays import sigmoid
from afscope.core.text import UNDEFINED, duration_text, in_sentence, percent_text, rate_text, threshold_text
from afscope.rules import editing
from afscope.rules.conditions import describe_rule, describe_rules
from afscope.rules.editing import ASK, BEAT_LEVELS, DAILY_LEVELS, EVERYWHERE, Level
from afscope.rules.schema import SHAPING_STEPS, Rule, RuleSet
from afscope.scoring.tallies import Tally
from afscope.tuning.rule_effects import EFFECTS, MOST_OWN_LEVELS, Rates, RuleTrials, Trial
from afscope_dashboard import choices, drafts, results, session
from afscope_dashboard.parts.cards import Words
from afscope_dashboard.parts.components import component
from afscope_dashboard.parts.strips import open_gallery
from afscope_dashboard.results import TrialQuery

_OVERLAPS = "Where two contexts hold at once, their changes of threshold add up in log-odds."
_NO_SCORES = "This detector gives no scores, so it has no threshold to move."
_RATES = {"false_positive_rate": "False-positive rate", "sensitivity": "Sensitivity", "called": "Called AF"}
_DAILY, _BEATS = ({level.context for level in levels} for levels in (DAILY_LEVELS, BEAT_LEVELS))


class _Change(NamedTuple):
    """The last edit: the control that made it, and the rules on each side of it."""

    control: str
    before: RuleSet
    after: RuleSet


def receive_edits(query: TrialQuery) -> None:
    """Apply what the browser has sent. Any run may be cut short, so an edit is acknowledged only once it is made."""
    for table in ("rule_editor", "rule_credits"):
        sent = st.session_state.get(table, {}).get("edits") or ()
        received = st.session_state.get(f"edits of {table}", [])
        for number, edit in enumerate(sent, 1):
            if edit["id"] not in received:
                _receive(edit, _levels(query.trials()))
                st.session_state[f"edits of {table}"] = [done["id"] for done in sent[:number]]


def last_change(query: TrialQuery) -> dict[str, Any] | None:
    """The effect of the last edit, unless other rules have been chosen since."""
    change: _Change | None = st.session_state.get("last change")
    if change is None or change.after is not choices.rules():
        return None
    before, after = query.trial(change.before), query.trial(change.after)
    what = ""
    if level := _levels(query.trials()).get(change.control):
        thresholds = [_threshold(rules, level) for rules in (change.before, change.after)]
        what = " ({} → {})".format(*thresholds) if len(set(thresholds)) > 1 else ""
    words = [(f"Last change{what}: ", False), *_differences(before, after)]
    old, new = (query.borrowed_trial(rules) for rules in (change.before, change.after))
    if old and new:
        found_s = round(new.credit()["true_positive_s"] - old.credit()["true_positive_s"], 3)
        words += [(", true AF called in the second workspace ", False), (_signed(found_s, "true_positive_s"), True)]
    return {"control": change.control, "words": words}


def contexts_table(query: TrialQuery, trial: Trial, borrowed: Trial | None) -> dict[str, Any]:
    """A row for each level of context that occurs or has a rule, with its controls and its figures."""
    trials, rules = query.trials(), choices.rules()
    rates, columns = trials.rates, _rate_columns(trial.effects.before)
    estimated = _estimated_sensitivity(query, borrowed)
    groups: dict[str, list[dict[str, Any]]] = {}
    for level, occurs, share, *pair in zip(
        rates.levels, rates.occurs, rates.shares, rates.before, trial.by_level, strict=True
    ):
        row, rows = _level_row(rules, level, share, pair, columns), groups.setdefault(level.context, [])
        if estimated:
            row["rates"].append(estimated.get(row["id"], [UNDEFINED] * 2))
        if occurs or row["shift"] or row["gate"]:
            rows.append(row)
    graded = trials.baseline.track.graded
    return {
        "graded": graded,
        "note": _OVERLAPS if graded else _NO_SCORES,
        "columns": [_RATES[name] for name in columns] + (["Sensitivity, estimated"] if estimated else []),
        "gates": _gates(trials, (row["gate"] for rows in groups.values() for row in rows)),
        "groups": [_group(title, rows) for title, rows in groups.items() if rows or title not in _BEATS],
        "shaping": rules.episodes.model_dump(),
        "cookie": f"{drafts.COOKIE}={session.visitor()}",
    }


def credits_table(trial: Trial) -> dict[str, Any]:
    """A row for each step of shaping and each rule, and their total."""
    rules, before = choices.rules(), trial.effects.before
    # A zero is worth showing only where the labels could have made it more.
    measurable = {"false_positive_s": before.labelled_s, "true_positive_s": before.reference_episodes}
    effects = [name for name in EFFECTS if measurable.get(name) or any(trial.credit(at)[name] for at in trial.stages)]

    def row(name: str, stage: str | None, about: str = "", rule: Rule | None = None) -> dict[str, Any]:
        figures = [(UNDEFINED, False)] * len(effects)
        if rule is None or rule.enabled:
            credit = trial.credit(stage)
            figures = [(_signed(credit[effect], effect), bool(credit[effect])) for effect in effects]
        covers = percent_text(trial.coverage[name], 0) if rule else ""
        words = {"id": f"rule {stage}" if stage else "total", "name": name, "about": about, "covers": covers}
        return words | {"stage": stage, "enabled": rule and rule.enabled, "figures": figures}

    steps = [name for name in trial.stages if name in SHAPING_STEPS]
    sentences = describe_rules(RuleSet(episodes=rules.episodes))
    rows = [row(name, name, sentence) for name, sentence in zip(steps, sentences, strict=True)]
    rows += [row(rule.name, rule.name, _about(rule), rule) for rule in rules.rules]
    return {"columns": [(name, EFFECTS[name]) for name in effects], "rows": rows and [*rows, row("Total", None)]}


def show(script: str, table: dict[str, Any], last: dict[str, Any] | None) -> None:
    """Draw one of the tables, with the effect of the last change if that was made in it."""
    data = table | {"last": last, "acknowledged": st.session_state.get(f"edits of {script}", [])}
    # The callback only declares the value. `receive_edits` reads it.
    component(script, script, data, edits=lambda: None)


def open_strips(query: TrialQuery, trial: Trial) -> None:
    """Show the strips of a figure that has just been clicked, if one has."""
    wanted = st.session_state.pop("strips of a rule", None)
    if wanted and (wanted[0] is None or wanted[0] in trial.stages):
        stage, effect = wanted
        title = f"{EFFECTS[effect]}, as changed by {f'“{stage}”' if stage else 'all the rules'}"
        open_gallery(title, results.cohort(query.scope).table(trial.changed_time(stage, effect)))


def _receive(edit: dict[str, Any], levels: dict[str, Level]) -> None:
    if edit["kind"] == "strips":
        st.session_state["strips of a rule"] = edit["value"]
        return
    before, last = choices.rules(), st.session_state.get("last change")
    choices.choose_rules(_apply(before, edit["kind"], edit["control"], edit["value"], levels))
    if edit["continues"] and last and last.after is before and last.control == edit["control"]:
        before = last.before
    st.session_state["last change"] = _Change(edit["control"], before, choices.rules())


def _apply(rules: RuleSet, kind: str, control: str, value: Any, levels: dict[str, Level]) -> RuleSet:
    if kind == "switch":
        return editing.switch(rules, *value)
    if kind == "shaping":
        return editing.reshape(rules, **{control: None if value == [1, 1] else value})
    # The recordings may have been changed while the edit was on its way.
    if control not in levels:
        return rules
    return (editing.set_shift if kind == "shift" else editing.set_gate)(rules, levels[control], value)


def _levels(trials: RuleTrials) -> dict[str, Level]:
    return {_control(level): level for level in trials.rates.levels}


def _control(level: Level) -> str:
    return f"{level.context}/{level.name}"


def _rate_columns(before: Tally) -> list[str]:
    if not before.labelled_s:
        return ["called"]
    return ["false_positive_rate", "sensitivity"] if before.reference_episodes else ["false_positive_rate"]


def _level_row(
    rules: RuleSet, level: Level, share: float | None, pair: list[Rates], columns: list[str]
) -> dict[str, Any]:
    return {
        "id": _control(level),
        "name": level.name,
        "title": level.title,
        "share": percent_text(share, 0),
        "shift": editing.shift_of(rules, level),
        "base": _base_shift(rules, level),
        "gate": editing.gate_of(rules, level),
        # To hold or veto everywhere would be to call nothing.
        "gates": level is not EVERYWHERE,
        "rates": [[_rate(getattr(rates, name), name) for rates in pair] for name in columns],
    }


def _estimated_sensitivity(query: TrialQuery, borrowed: Trial | None) -> dict[str, list[str]]:
    """By control, the sensitivity on the second workspace's AF before and after the rules."""
    if borrowed is None or (trials := query.borrowed_trials()) is None:
        return {}
    levels = zip(trials.rates.levels, trials.rates.before, borrowed.by_level, strict=True)
    return {_control(level): [percent_text(rates.sensitivity) for rates in pair] for level, *pair in levels}


def _base_shift(rules: RuleSet, level: Level) -> float:
    return 0 if level is EVERYWHERE else editing.shift_of(rules, EVERYWHERE)


def _threshold(rules: RuleSet, level: Level) -> str:
    return threshold_text(float(sigmoid(_base_shift(rules, level) + editing.shift_of(rules, level))))


def _rate(share: float | None, name: str) -> str:
    if share is None:
        return UNDEFINED
    return percent_text(share) if name == "sensitivity" else rate_text(share)


def _group(title: str, rows: list[dict[str, Any]]) -> dict[str, Any]:
    note = "" if rows else "is unknown in these recordings"
    if len(rows) >= MOST_OWN_LEVELS:
        note = f"its {MOST_OWN_LEVELS} commonest values"
    is_open = title in _DAILY or any(row["shift"] or row["gate"] for row in rows)
    return {"title": title, "note": note, "open": is_open, "rows": rows}


def _gates(trials: RuleTrials, in_use: Iterable[str]) -> list[tuple[str, str]]:
    """What can be done to a level's calls. A rule file may also ask a detector that is not on offer here."""
    others = [name for name in trials.cohort.detectors_with_output() if name != choices.detector()]
    asks = [ASK + name for name in others] + sorted(gate for gate in in_use if gate.startswith(ASK))
    asked = [(gate, f"Ask {gate.removeprefix(ASK) or 'another'} to agree") for gate in dict.fromkeys(asks)]
    return [("", "Call as usual"), ("hold", "Let none start"), ("veto", "Call no AF"), *asked]


def _about(rule: Rule) -> str:
    sentence = describe_rule(rule)
    if rule.action != "shift":
        return sentence
    return sentence.replace(f" by {abs(rule.shift):g}", f" to {threshold_text(float(sigmoid(rule.shift)))}", 1)


def _differences(before: Trial, after: Trial) -> Words:
    old, new = before.credit(), after.credit()
    tally = after.effects.before
    words: Words = []
    measurable = {"false_positive_s": tally.labelled_s, "true_positive_s": tally.reference_episodes}
    for effect, name in EFFECTS.items():
        if (change := round(new[effect] - old[effect], 3)) or measurable.get(effect):
            words += [(f"{', ' if words else ''}{in_sentence(name)} ", False), (_signed(change, effect), True)]
    if lost := after.effects.losses.episodes_lost - before.effects.losses.episodes_lost:
        words += [(", true episodes lost ", False), (f"{lost:+d}".replace("-", "−"), True)]
    return words or [("no call changed", False)]


def _signed(amount: float, effect: str) -> str:
    size = f"{abs(amount):.0f}" if effect == "episodes_split" else duration_text(abs(amount))
    # Whole minutes would not be seen to add up.
    if effect != "episodes_split" and 600 <= round(abs(amount)) < 3600:
        size = "{} min {:02} s".format(*divmod(round(abs(amount)), 60))
    return f"{'+' if amount > 0 else '−'}{size}" if amount else size
