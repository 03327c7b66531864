"""How often the live server decides a segment as `analyze` does. Usage: live_agreement.py FOLDER [--rules R]

Each record goes through the server's own storage and judging, in order and with no sight of what follows. `analyze`
decides a segment to be AF when half of its analysable time is.
"""

import argparse
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from pydantic_core import to_json

import afscope
from afscope.io.recordings.discovery import discover, read_source
from afscope.io.source import ReadOptions, Source
from afscope.live.alarms import open_alarms
from afscope.live.classifier import Classifier
from afscope.live.messages import SEGMENT_S, Segment
from afscope.live.replay import segments_of
from afscope.live.segments import record_verdict, store_segment
from afscope.rules.engine import apply_rules


def compare(source: Source, detector: str, rules: str) -> pd.DataFrame:
    """A row for each segment of one record, with both decisions."""
    with tempfile.TemporaryDirectory() as folder:
        live, recording = Path(folder, "live"), read_source(source, ReadOptions())
        token = afscope.enrol(live, "person") or ""
        classifier, rows = Classifier(live, detector, afscope.load_rules(rules)), []
        for start_s, body in segments_of(recording, (0, recording.duration_s), datetime(2025, 1, 1, tzinfo=UTC)):
            stored = store_segment(live, token, Segment.model_validate_json(to_json(body, inf_nan_mode="null")))
            verdict = classifier(stored)
            record_verdict(live, stored, verdict)
            rows.append({"recording": source.id, "start_s": start_s, "live": verdict.af})
        analysed = afscope.analyze(source.path, out=Path(folder, "files"), detectors=[detector], jobs=1).workspace
        decision = apply_rules(analysed.load(), detector, classifier.rules)
        table = pd.DataFrame(rows).assign(alarms=open_alarms(live, False, 0)[1])
    spans = table["start_s"].to_numpy(), table["start_s"].to_numpy() + SEGMENT_S
    af_s, analysable_s = decision.episodes.overlap(*spans), decision.track.analysable_time.overlap(*spans)
    return table.assign(files=(af_s > 0) & (af_s >= analysable_s / 2))


def main() -> None:
    """Print the agreement, and the records where the two differ."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--detector", default="ecg")
    parser.add_argument("--rules", default="none")
    given = parser.parse_args()
    sources = discover([given.folder])
    rows = pd.concat(Parallel(-1)(delayed(compare)(source, given.detector, given.rules) for source in sources))
    print(f"{np.mean(rows['live'] == rows['files']):.2%} of {len(rows):,} segments agree")
    print(pd.crosstab(rows["live"], rows["files"]))
    rows["differ"] = rows["live"] != rows["files"]
    by_record = rows.groupby("recording").agg({"live": "sum", "files": "sum", "differ": "sum", "alarms": "first"})
    print(by_record[by_record.any(axis=1)])


if __name__ == "__main__":
    main()
