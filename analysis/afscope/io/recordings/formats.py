"""The formats that are read and their modules, and those that are refused by name."""

from pathlib import Path
from typing import NamedTuple


class Format(NamedTuple):
    """A format's name on screen, and the module whose `read` opens it.

    `from_ecg` says that its beats were found in an ECG, even where the signal is not there.
    """

    title: str
    module: str
    from_ecg: bool = False


# Modules are imported on use: wfdb and h5py alone take longer to load than a day takes to read.
FORMATS = {
    "cachet": Format("CACHET-CADB", "cachet", from_ecg=True),
    "cachet-short": Format("CACHET-CADB Short Format", "cachet_short"),
    "unisens": Format("Unisens", "unisens", from_ecg=True),
    "wfdb": Format("WFDB", "wfdb_record"),
    "edf": Format("EDF", "edf"),
    "ishne": Format("ISHNE", "ishne"),
    "mmash": Format("MMASH", "mmash", from_ecg=True),
    "hexoskin": Format("Hexoskin", "hexoskin", from_ecg=True),
    "beat-table": Format("Table of beats", "beat_table"),
    "text": Format("Text", "sessions"),
    "apple-export": Format("Apple Watch", "sessions"),
    "live": Format("Live segments", "live_stream"),
}
# A file in one of these holds many recordings, each addressed as a path below it.
CONTAINERS = ("cachet-short", "apple-export")
TABLE_SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".rr",
    ".ibi",
    ".hrm",
    ".json",
    ".jsonl",
    ".gz",
    ".npy",
    ".npz",
    ".mat",
    ".parquet",
)

_BY_MAGIC = {b"0       ": "edf", b"\xffBIOSEMI": "edf", b"\x89HDF\r\n\x1a\n": "cachet-short", b"ISHNE1.0": "ishne"}
_BY_SUFFIX = {".edf": "edf", ".bdf": "edf", ".hdf5": "cachet-short", ".h5": "cachet-short"}
_AS_EDF = "export it as EDF or CSV"
_UNSUPPORTED = {
    (".fit",): ("Garmin FIT", "export its RR intervals as text"),
    (".tcx", ".gpx"): ("A workout file", "it has heart rates and no beats"),
    (".dcm", ".dicom"): ("DICOM", _AS_EDF),
    (".scp",): ("SCP-ECG", _AS_EDF),
    (".xml",): ("XML, such as HL7 aECG or GE MUSE,", _AS_EDF),
    (".atc",): ("AliveCor ATC", _AS_EDF),
    (".acq",): ("BIOPAC AcqKnowledge", _AS_EDF),
    (".adicht",): ("LabChart's own format", "export it as LabChart text or EDF"),
    (".h5", ".hdf5"): ("HDF5 other than CACHET-CADB's Short Format", _AS_EDF),
    (".xdf",): ("XDF", _AS_EDF),
    (".gdf", ".vhdr", ".fif", ".set"): ("This EEG format", _AS_EDF),
    (".avro",): ("Avro, as from Empatica's EmbracePlus,", "export its intervals as CSV"),
    (".wav",): ("WAV outside a Hexoskin folder", _AS_EDF),
    (".xlsx", ".xls", ".ods"): ("A signal in a workbook", "save it as CSV"),
    (".pkl", ".pickle"): ("A pickle, which can run code,", "save it as .npy or CSV"),
    (".pdf", ".png", ".jpg", ".jpeg"): ("A picture or PDF", "export the samples"),
    (".zip", ".7z", ".rar", ".tar", ".tgz"): ("An archive other than Apple's Health export", "unpack it first"),
    (".dat",): ("A signal file without its WFDB header", "keep the .hea file beside it"),
}


def binary_format(path: Path) -> str | None:
    """The format that a file's first bytes give away, or else its extension."""
    try:
        with path.open("rb") as stream:
            magic = stream.read(8)
    except OSError:
        magic = b""
    found = _BY_MAGIC.get(magic) or _BY_SUFFIX.get(path.suffix.lower())
    # A column of text may begin with a zero and spaces too.
    return None if found == "edf" and path.suffix.lower() in TABLE_SUFFIXES else found


def why_unsupported(path: Path) -> str | None:
    """The name of a format that is not read, and what to do instead."""
    suffix = ".tar" if ".tar" in path.suffixes else path.suffix.lower()
    for suffixes, (name, advice) in _UNSUPPORTED.items():
        if suffix in suffixes:
            return f"{name} is not read; {advice}"
    return None
