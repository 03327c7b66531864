"""Where the demo is kept. This imports none of the analysis, which a start of the finished demo need not wait for."""

from pathlib import Path

from platformdirs import user_cache_path

FILES = "demo-files"


def default_demo_path() -> Path:
    """Where the demo is cached."""
    return user_cache_path("afscope") / "demo"


def has_demo(path: Path) -> bool:
    """Whether an earlier start left days of the demo here."""
    return (path / FILES).is_dir() and (path / "recordings.parquet").exists()
