"""`settle analyze` on long recordings, and on files that it must refuse."""

import json
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from benchmarks.common.processes import SETTLE
from benchmarks.common.report import Report, UnavailableError, seconds
from controller.traces import limits

# Through a small process, since a child's peak memory starts from its parent's.
_WITH_PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:]);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)"
)

_RATE_HZ, _LAG_S = 40_000, 0.01
_THEORY_S = _LAG_S * np.log(20)
_Columns = dict[str, np.ndarray]


@dataclass
class _Outcome:
    took_s: float
    peak_mb: float
    answer: dict[str, Any]


def _recording(rows: int) -> _Columns:
    """A step halfway through, with noise of a thousandth of it."""
    time_s = np.arange(rows) / _RATE_HZ
    after_s = time_s - time_s[rows // 2]
    noise = np.random.default_rng(0).normal(0, 1e-3, rows)
    position = 1 - np.exp(-np.maximum(after_s, 0) / _LAG_S) + noise
    return {"time_s": time_s, "ref_mm": 1.0 * (after_s >= 0), "pos_mm": position.round(6)}


def _csv(path: Path, columns: _Columns) -> None:
    import pyarrow.csv

    pyarrow.csv.write_csv(pyarrow.table(columns), path)


def _csv_without_reference(path: Path, columns: _Columns) -> None:
    _csv(path, {name: columns[name] for name in ("time_s", "pos_mm")})


def _mat5(path: Path, columns: _Columns) -> None:
    savemat(path, columns, appendmat=False, do_compression=True)


def _mat73(path: Path, columns: _Columns) -> None:
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in columns.items():
            file.create_dataset(name, data=values, compression="gzip", compression_opts=1)


def _tdms(path: Path, columns: _Columns) -> None:
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(path) as writer:
        writer.write_segment([ChannelObject("run", *column) for column in columns.items()])


def _parquet(path: Path, columns: _Columns) -> None:
    import pyarrow.parquet

    pyarrow.parquet.write_table(pyarrow.table(columns), path)


_FORMATS = {
    "CSV": _csv,
    "CSV, no reference": _csv_without_reference,
    "MAT 5": _mat5,
    "MAT 7.3": _mat73,
    "TDMS": _tdms,
    "Parquet": _parquet,
}


def _write_recording(path: Path, name: str, rows: int) -> None:
    _FORMATS[name](path, _recording(rows))


def _write_oversized(path: Path, name: str) -> None:
    if name == "CSV":
        path.write_bytes((b"1.5," * 9 + b"1.5\n") * (limits.MOST_TEXT_VALUES // 10 + 1))
    elif name == "xlsx":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr("xl/workbook.xml", "")
            archive.writestr("xl/worksheets/sheet1.xml", bytes(limits.MOST_UNPACKED_BYTES))
    else:
        _FORMATS[name](path, {"pos": np.zeros(limits.MOST_ROWS + 1)})


def _written(write: Callable[..., None], *arguments: Any) -> None:
    """In another process, so that its memory is given back."""
    with ProcessPoolExecutor(1) as pool:
        pool.submit(write, *arguments).result()


def _analyze(path: Path) -> _Outcome:
    started_s = time.perf_counter()
    words = [sys.executable, "-c", _WITH_PEAK, *SETTLE, "analyze", str(path), "--json"]
    done = subprocess.run(words, capture_output=True, check=False)
    peak_mb = int(done.stderr.split()[-1]) * 1024 / 1e6
    return _Outcome(time.perf_counter() - started_s, peak_mb, json.loads(done.stdout))


def _judged(path: Path, name: str, sizes: list[int]) -> Iterator[_Outcome]:
    for rows in sizes:
        _written(_write_recording, path, name, rows)
        yield _analyze(path)


def _shown(outcome: _Outcome) -> str:
    return f"{seconds(outcome.took_s)}, {outcome.peak_mb:.0f} MB"


def measure(quick: bool) -> Report:
    if not all(map(find_spec, ("h5py", "nptdms", "pyarrow"))):
        raise UnavailableError("it needs the `data` extra")
    sizes = [rows // (100 if quick else 1) for rows in (2_500_000, 10_000_000)]
    judged, refused = {}, {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace")
        for name in _FORMATS:
            judged[name] = list(_judged(path, name, sizes))
            if name not in ("CSV", "CSV, no reference"):
                os.truncate(path, path.stat().st_size * 9 // 10)
                refused[f"{name}, cut"] = _analyze(path)
        for name in ("CSV", "MAT 5", "MAT 7.3", "TDMS", "Parquet", "xlsx"):
            _written(_write_oversized, path, name)
            refused[f"{name}, too large"] = _analyze(path)
    return _report(sizes, judged, refused)


def _report(
    sizes: list[int], judged: dict[str, list[_Outcome]], refused: dict[str, _Outcome]
) -> Report:
    report = Report()
    report.table(
        ["the whole command", *(f"{rows:,} samples" for rows in sizes)],
        [[name, *map(_shown, outcomes)] for name, outcomes in judged.items()],
    )
    report.table(["refused", ""], [[name, _shown(outcome)] for name, outcome in refused.items()])

    times_s = [own.answer.get("settling_time_s") or 0 for pair in judged.values() for own in pair]
    right = sum(abs(time_s / _THEORY_S - 1) < 0.03 for time_s in times_s)
    report.target("within 3 % of theory", f"{right} of {len(times_s)}", right == len(times_s))
    slowest_s = max(long.took_s for _, long in judged.values())
    report.target(f"{sizes[-1]:,} samples: under 10 s", seconds(slowest_s), slowest_s < 10)
    growth = max(
        max(long.took_s / short.took_s, long.peak_mb / short.peak_mb)
        for short, long in judged.values()
    )
    report.target("4 × the samples: under 5 × the time and memory", f"{growth:.1f} ×", growth < 5)
    outcomes = refused.values()
    worst = _Outcome(max(o.took_s for o in outcomes), max(o.peak_mb for o in outcomes), {})
    named = all(any(w in o.answer.get("error", "") for w in ("limit", "cut")) for o in outcomes)
    met = named and worst.took_s < 2 and worst.peak_mb < 500
    report.target("refused with its cause, in 2 s and 500 MB", _shown(worst), met)
    return report
