"""The demo workspace: simulated days, and five minutes of real ECG, analysed like any other files."""

import json
from collections.abc import Callable
from pathlib import Path

from afscope.core.compiled import collection_paused
from afscope.core.errors import AfscopeError
from afscope.core.files import write_text
from afscope.core.version import __version__
from afscope.detectors.textbook import TEXTBOOK
from afscope.detectors.weights_file import BUILT_IN
from afscope.io.source import digest
from afscope.pipeline.run import Progress, analyze
from afscope.simulate.demo_folder import FILES, default_demo_path
from afscope.simulate.scenario import Scenario, shipped_scenarios
from afscope.workspace.store import Store
from afscope.workspace.workspace import PathLike, Workspace

REAL_RECORD = "real-ecg"
DETECTORS = (*BUILT_IN, TEXTBOOK)


def check_demo_path(path: Path) -> None:
    """Refuse to mix simulated people into other work, or to count them twice."""
    Store(path).check_writable()
    stored = Store(path).manifest()
    if not len(stored):
        return
    if not (path / FILES).is_dir():
        raise AfscopeError(f"{path}: it holds your own recordings; give the demo a folder of its own")
    sources = [Path(source).resolve() for source in stored.loc[stored["synthetic"], "path"]]
    if any(FILES in source.parts and source.exists() and path.resolve() not in source.parents for source in sources):
        raise AfscopeError(f"{path}: it is a copy of the demo; open it with afscope dashboard, or give an empty folder")


def build_demo(out: PathLike | None = None, progress: Progress | None = None) -> Workspace:
    """Simulate and analyse the demo, unless it is cached. Its first day can be opened while the rest is made.

    It holds six simulated days of four patients, and five minutes of real ECG. Making it takes about a minute.

    Args:
        out: The workspace's folder. By default it is in the user's cache folder.
        progress: Called with the steps done, their total and a message.

    Returns:
        The demo's workspace. The simulated files are in its folder `demo-files`.

    Examples:
        >>> afscope.build_demo("demo").detectors
        ('ecg', 'rr', 'gru', 'textbook')
    """
    path, scenarios = Path(out or default_demo_path()).absolute(), shipped_scenarios()
    check_demo_path(path)
    root = path / FILES
    days = [(scenario, number) for scenario in scenarios for number in range(len(scenario.days))]
    recipe = digest(json.dumps([__version__, *(scenario.model_dump_json() for scenario in scenarios)]).encode())
    made_from = root / ".recipe"
    # Each day is simulated and analysed, and the real record only analysed.
    steps = 2 * len(days) + 1

    def report(step: int, message: str) -> None:
        if progress:
            progress(step, steps, message)

    if not made_from.exists() or made_from.read_text() != recipe:
        with Store(path).writing(lambda: report(0, "Waiting for another run")):
            root.mkdir(exist_ok=True)
        _simulate(path, scenarios, days, report)
        write_text(made_from, recipe)
    analysis = analyze(
        root,
        out=path,
        detectors=DETECTORS,
        progress=lambda ready, total, _: report(steps - total + ready, "Finding beats and AF"),
    )
    if analysis.failed:
        raise AfscopeError(f"the demo could not be analysed: {next(iter(analysis.failed.values()))}")
    return analysis.workspace


def _simulate(
    path: Path, scenarios: list[Scenario], days: list[tuple[Scenario, int]], report: Callable[[int, str], None]
) -> None:
    from joblib import Parallel, delayed

    report(0, "Simulating the first day")
    made = Parallel(2, return_as="generator", batch_size=1)(
        [delayed(_first_day)(path, scenarios), delayed(_compile_ahead)(), delayed(_real_record)(path / FILES)]
        + [delayed(_later_day)(path / FILES, *day) for day in days[1:]]
    )
    for step, _ in enumerate(made):
        report(step, "Simulating the other days")


def _first_day(path: Path, scenarios: list[Scenario]) -> None:
    with collection_paused():
        from afscope.simulate.cachet_files import write_day, write_diary

        for scenario in scenarios:
            write_diary(path / FILES, scenario)
        analyze(write_day(path / FILES, scenarios[0], 0), out=path, detectors=DETECTORS, jobs=1)


def _compile_ahead() -> None:
    """On a first run, this compiles one half of the analysis while the first day's worker compiles the other."""
    from afscope.pipeline.warm_up import compile_features

    compile_features()


def _later_day(root: Path, scenario: Scenario, number: int) -> None:
    from afscope.simulate.cachet_files import write_day

    write_day(root, scenario, number)


def _real_record(root: Path) -> None:
    """The excerpt of MIT-BIH record 208 that sleepecg installs."""
    import wfdb
    from sleepecg.utils import get_toy_ecg

    samples, fs = get_toy_ecg()
    wfdb.wrsamp(REAL_RECORD, fs, ["mV"], ["MLII"], samples[:, None], fmt=["16"], write_dir=str(root))
