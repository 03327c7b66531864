"""What was read from the files, or would be, as lines for the terminal."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from afscope.core.errors import list_choices
from afscope.core.text import count_text, duration_text

if TYPE_CHECKING:
    from afscope.io.inspection import Inspection
    from afscope.pipeline.run import Analysis

_MOST_REASONS = 5


def inspection_lines(found: "Inspection") -> Iterator[str]:
    """A paragraph for each recording and each table of predictions, and then each file that is skipped."""
    for row in found.recordings.itertuples():
        signal = f"channel {row.channel} at {row.fs_hz:g} Hz" if row.channel else f"{row.beats} beats"
        yield f"{row.recording}: {row.format}, {row.kind}" + ("" if row.kind == "context only" else f", {signal}")
        yield f"  start {row.start}; length {duration_text(row.duration_s)}"
        yield f"  context: {row.context}; labels: {row.labels}"
        yield from (f"  decided: {decision}" for decision in row.decisions)
        if row.unused:
            yield f"  not used: {', '.join(row.unused)}"
        yield from (f"  warning: {warning}" for warning in row.warnings)
    for table in found.predictions:
        yield f"{table.name}: predictions" + (f", {table.summary}" if table.summary else "")
        widths = table.columns[["column", "meaning"]].map(len).max()
        for row in table.columns.itertuples():
            yield f"  {row.column:{widths['column']}}  {row.meaning:{widths['meaning']}}  {row.examples}"
        yield from (f"  warning: {warning.removeprefix(f'{table.name}: ')}" for warning in table.warnings)
    if found.predictions and found.recordings.empty and not (found.failed or found.skipped):
        return
    yield from (f"skipped {_short(path)}: {reason}" for path, reason in found.skipped.items())
    yield (
        f"{count_text(len(found.recordings), 'recording')} would be read, {len(found.failed)} would fail,"
        f" {count_text(len(found.skipped), 'other file')} skipped."
    )


def reading_lines(result: "Analysis") -> Iterator[str]:
    """What a run decided and left unused, with the recordings that share a line counted."""
    for detector, roles in result.roles.items():
        yield f"Columns of {detector}: {'; '.join(f'{title} = {role}' for title, role in roles.items())}"
    for decision, names in _grouped({name: list(texts) for name, texts in result.decisions.items()}).items():
        yield f"{_some(names)}: {decision}"
    if unused := Counter(name for names in result.unused.values() for name in names):
        yield f"Not used: {list_choices(f'{name} ({count})' for name, count in unused.most_common())}"
    reasons = _grouped({_short(path): [reason] for path, reason in result.skipped.items()})
    for reason in sorted(reasons, key=lambda reason: -len(reasons[reason]))[:_MOST_REASONS]:
        yield f"Skipped {_some(reasons[reason])}: {reason}"
    if len(reasons) > _MOST_REASONS:
        yield f"afscope inspect lists all {len(result.skipped)} files that were skipped."


def _grouped(texts_by_name: Mapping[str, list[str]]) -> dict[str, list[str]]:
    names_by_text: dict[str, list[str]] = {}
    for name, texts in texts_by_name.items():
        for text in texts:
            names_by_text.setdefault(text, []).append(name)
    return names_by_text


def _some(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1:,} more"


def _short(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
