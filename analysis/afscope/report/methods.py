"""A result's methods as a paragraph for a paper, with the commands that repeat it."""

import shlex
from dataclasses import dataclass

from afscope.core.grid import WINDOW_S
from afscope.core.text import count_text, detector_text, duration_text, people_text, percent_text
from afscope.core.version import __version__
from afscope.findings.comparison import Comparison
from afscope.findings.error_analysis import ErrorAnalysis
from afscope.findings.finding import FALSE_DISCOVERY_RATE
from afscope.findings.rates import SUBJECTS_FOR_AN_INTERVAL
from afscope.rules.file import PRESETS, load_rules, rules_to_toml
from afscope.rules.saved import SavedRules
from afscope.rules.schema import RuleSet
from afscope.scoring.bootstrap import FEWEST_SUBJECTS, RESAMPLES
from afscope.scoring.selection import Selection, mix_text
from afscope.tuning.rule_effects import RuleEffects

UNSAVED_FILE = "rules.toml"
_ACTIONS = {"shift": "moves the threshold", "veto": "calls no AF", "hold": "lets no call start"}


@dataclass(frozen=True)
class Methods:
    """How a result was made.

    Attributes:
        paragraph: The version, detector, rules, sample and statistics, the result, and why it may mislead.
        commands: What repeats the result, when run in the folder that holds the workspace.
        rule_file: The text of the rule file that the commands name, or "" for a preset.
    """

    paragraph: str
    commands: list[str]
    rule_file: str

    @property
    def text(self) -> str:
        """All of it, to be copied."""
        parts = [self.paragraph, "To repeat it, in the folder that holds the workspace:\n" + "\n".join(self.commands)]
        return "\n\n".join([*parts, self.rule_file] if self.rule_file else parts)


def errors_methods(selection: Selection, rules: RuleSet, result: ErrorAnalysis) -> Methods:
    """The methods of `find_errors`, which counted on `selection` after `rules`."""
    sentences = [_detector_sentence(selection), _rules_sentence(rules), _sample_sentence(selection), result.overview]
    if result.counts.totals["error_s"]:
        by_people = result.counts.subjects >= SUBJECTS_FOR_AN_INTERVAL
        sentences.append(
            f"Error rates were compared between contexts, on windows of {WINDOW_S:g} s"
            f"{', with signal quality among the contexts' if result.with_quality else ''}."
            " The 95 % interval of a rate ratio is the wider of a binomial interval over bursts of errors and a"
            f" jackknife over {'people' if by_people else 'blocks of time'}."
            " A context was tested by sliding each day's errors around that day or, with fewer than five days, by its"
            " interval; one that varies only between days or people, by permuting those."
            f" Findings are reported at a false discovery rate of {percent_text(FALSE_DISCOVERY_RATE, 0)}."
        )
    options = _detector_option(selection)
    if result.kind == "missed":
        options.append("--missed")
    if result.with_quality:
        options.append("--with-quality")
    command = _command(selection, "errors", options, rules)
    return _methods(selection, rules, [*sentences, *result.notes], result.warnings, [command])


def comparison_methods(selection: Selection, rules: RuleSet, result: Comparison) -> Methods:
    """The methods of `compare_detectors`. `selection` is that of the first detector."""
    first, second = _named(result.first), _named(result.second)
    sentences = [
        f"With afscope {__version__}, the calls of {second} were compared with those of {first}.",
        _rules_sentence(rules),
        _sample_sentence(selection),
        f"The comparison rests on {count_text(result.recordings, 'recording')} that both ran on, and on"
        f" {people_text(result.people)}{' with labels' if result.lead else ''}.",
    ]
    if any(figure.ci for figure in result.difference.values()):
        sentences.append(
            f"Differences are {result.second} less {result.first}, pooled over people, with 95 % percentile intervals"
            f" from {RESAMPLES:,} paired resamples of people."
        )
    elif result.lead:
        sentences.append(f"No difference has an interval, which needs {FEWEST_SUBJECTS} people who differ.")
    command = _command(selection, "compare", [result.first, result.second], rules)
    return _methods(selection, rules, [*sentences, result.sentence], result.warnings, [command])


def rules_methods(selection: Selection, rules: RuleSet, effects: RuleEffects, warnings: list[str]) -> Methods:
    """The methods of trying `rules` on `selection`. The two commands give the figures before and after them."""
    before, after = effects.before, effects.after
    sentences = [_detector_sentence(selection), _rules_sentence(rules), _sample_sentence(selection)]
    changes = [f"the time called AF from {duration_text(before.detected_s)} to {duration_text(after.detected_s)}"]
    # Weighted seconds stand for time that nobody labelled, and `evaluate` does not print them.
    if before.labelled_s and not selection.weighted:
        was, now = (duration_text(tally.false_positive_s) for tally in (before, after))
        changes.append(f"false-positive time from {was} to {now}")
    has_af = before.true_positive_s + before.missed_s > 0
    if has_af:
        was, now = (percent_text(tally.duration["sensitivity"]) for tally in (before, after))
        changes.append(f"sensitivity from {was} to {now}")
    sentences.append(f"Pooled over time, the rules took {'; '.join(changes)}.")
    sentences.append(
        "These figures describe this sample, and are not held out from any choice of rules that was made on it."
        if has_af
        else "No AF is labelled, so what the rules cost in true AF was not measured."
    )
    commands = [
        _command(selection, "evaluate", _detector_option(selection), one) for one in (load_rules("none"), rules)
    ]
    return _methods(selection, rules, sentences, warnings, commands)


def _methods(
    selection: Selection, rules: RuleSet, sentences: list[str], warnings: list[str], commands: list[str]
) -> Methods:
    caveats = [f"Caveats: {'; '.join(dict.fromkeys(warnings))}."] if warnings else []
    source = _rules_source(selection, rules)
    rule_file = "" if source in PRESETS else f"# {source}\n{rules_to_toml(rules)}"
    return Methods(" ".join([*sentences, *caveats]), commands, rule_file)


def _named(detector: str) -> str:
    return detector if detector_text(detector) == detector else f"the {detector_text(detector)} ({detector})"


def _detector_sentence(selection: Selection) -> str:
    if mix := mix_text(selection.detectors):
        return f"AF calls were analysed with afscope {__version__}. {mix}."
    return f"The AF calls of {_named(selection.name)} were analysed with afscope {__version__}."


def _rules_sentence(rules: RuleSet) -> str:
    steps = [f"“{rule.name}”, which {_ACTIONS[rule.action]}" for rule in rules.rules if rule.enabled]
    shaping = rules.episodes
    if shaping.k_of_n:
        steps.append("a vote of {} in {} windows".format(*shaping.k_of_n))
    if shaping.bridge_gap_s:
        steps.append(f"bridging gaps of up to {shaping.bridge_gap_s:g} s")
    if shaping.min_duration_s:
        steps.append(f"a minimum duration of {shaping.min_duration_s:g} s")
    return f"The rules “{rules.name}” were applied: {'; '.join(steps)}." if steps else "No rules were applied."


def _sample_sentence(selection: Selection) -> str:
    rows = selection.rows
    sample = (
        f"The sample was {count_text(len(rows), 'recording')} from {people_text(rows['subject'].nunique())},"
        f" {duration_text(rows['duration_s'].sum())} in all"
    )
    if simulated := int(rows["synthetic"].sum()):
        sample += f" ({simulated:,} simulated, so no figure here is a measure of accuracy)"
    if not selection.labelled:
        return f"{sample}, without reference labels."
    if selection.reviews:
        truth = "the reviewed strips"
        if selection.reviews == "agreed":
            truth += " on which readers agreed"
        if selection.weighted:
            truth += ", weighted by the time that each stands for"
    else:
        truth = "the recordings' labels"
        if declared := int(rows["reference_complete"].sum()):
            truth += f", with all other time in {count_text(declared, 'recording')} declared free of AF"
    return (
        f"{sample}. The reference was {truth}. Unlabelled time and flutter were not scored, a call on labelled noise"
        " counted as false, and labelled AF that was unreadable counted as missed."
    )


def _detector_option(selection: Selection) -> list[str]:
    """Without a name each recording has its best detector, which a name would change only where they differ."""
    return [] if len(selection.detectors) > 1 else ["--detector", selection.name]


def _rules_source(selection: Selection, rules: RuleSet) -> str:
    """What `--rules` takes: a preset, a file in the workspace, or a file that the reader has to write."""
    stated = rules.model_dump()
    if rules.name in PRESETS and load_rules(rules.name).model_dump() == stated:
        return rules.name
    for name, saved in SavedRules(selection.workspace.path).read()[0].items():
        if saved.model_dump() == stated:
            return f"{_folder(selection)}/rules/{name}.toml"
    return UNSAVED_FILE


def _folder(selection: Selection) -> str:
    """A whole path would tell a paper's readers about the author's machine."""
    return selection.workspace.path.resolve().name


def _command(selection: Selection, verb: str, arguments: list[str], rules: RuleSet) -> str:
    words = ["afscope", verb, _folder(selection), *arguments, "--rules", _rules_source(selection, rules)]
    rows, catalogue = selection.rows, selection.workspace.catalogue
    if len(rows) < len(catalogue):
        subject = rows["subject"].iloc[0]
        if set(rows["recording"]) == set(catalogue.loc[catalogue["subject"] == subject, "recording"]):
            words += ["--subject", subject]
        else:
            words += [word for recording in rows["recording"] for word in ("--recording", recording)]
    if selection.reviews:
        words += ["--reviews", selection.reviews]
    return shlex.join(words)
