"""Why the detector raised an alarm, from the features and the weights that it had at the time."""

from pathlib import Path

import pandas as pd

from afscope.core.grid import WINDOW_S
from afscope.detectors.protocol import THRESHOLD
from afscope.explain.moment import Explanation, tree_reasons
from afscope.explain.sentences import detector_sentence
from afscope.live.alarms import Alarm
from afscope.workspace.store import Store


def explain_alarm(workspace: Path, alarm: Alarm) -> Explanation | None:
    """SHAP of the alarm's surest window, or None for a detector without trees."""
    grounds = alarm.grounds
    if "features" not in grounds:
        return None
    weights = Store(workspace).weights_path(grounds["detector"], grounds["weights"])
    base, contributions = tree_reasons(weights, pd.DataFrame([grounds["features"]]))
    log_odds = base + sum(part.shap for part in contributions)
    start_s = alarm.shown_from_s + grounds["at_s"]
    return Explanation(
        recording=alarm.subject,
        start_s=start_s,
        end_s=start_s + WINDOW_S,
        detector=grounds["detector"],
        model="detector",
        explains="the detector's unsmoothed log-odds of AF",
        base_log_odds=base,
        log_odds=log_odds,
        contributions=contributions,
        sentence=detector_sentence(contributions, log_odds, float(alarm.score >= THRESHOLD)),
    )
