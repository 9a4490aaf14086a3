"""`timing.json`, which keeps a run's timing where its samples would be too many."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from controller.metrics.timing import Histogram
from controller.metrics.timing_record import BUCKETS, Timeline, TimingRecord
from controller.runs.folder import RESTORE, read_json
from controller.support.errors import InputError
from controller.support.output import Place

TIMING_FILE = "timing.json"
_FORMAT = 1


def save_timing(record: TimingRecord, place: Place) -> None:
    """Safe while rows are being added. Raises SaveError."""
    with record.lock:
        stored = {
            "format": _FORMAT,
            "period_ns": record.period_ns,
            "histograms": {name: _packed(one) for name, one in record.histograms.items()},
            "bucket_slots": record.timeline.bucket_slots,
            "worst_late_ns": record.timeline.worst_ns.tolist(),
            "missed": record.timeline.missed.tolist(),
        }
    place.write(f"{json.dumps(stored)}\n".encode())


def load_timing(folder: Path) -> TimingRecord:
    path = folder / TIMING_FILE
    stored = read_json(path, _FORMAT)
    try:
        record = TimingRecord(_whole(stored["period_ns"], least=1))
        for name, histogram in record.histograms.items():
            _unpack(stored["histograms"][name], histogram)
        record.timeline = Timeline(
            _whole(stored["bucket_slots"], least=1),
            np.array([_whole(n, least=-1) for n in stored["worst_late_ns"]]).reshape(BUCKETS),
            np.array([_whole(n) for n in stored["missed"]]).reshape(BUCKETS),
        )
    except (ValueError, TypeError, LookupError) as error:
        raise InputError(f"{path}: damaged: {error}", RESTORE) from None
    return record


def _packed(histogram: Histogram) -> dict[str, Any]:
    used = np.flatnonzero(histogram.counts)
    return {
        "from_ns": histogram.edges_ns()[used].tolist(),
        "counts": histogram.counts[used].tolist(),
        "max_ns": histogram.max_ns,
        "total_ns": histogram.total_ns,
    }


def _unpack(stored: dict[str, Any], histogram: Histogram) -> None:
    bins = np.searchsorted(histogram.edges_ns(), [_whole(n) for n in stored["from_ns"]])
    histogram.counts[bins] = [_whole(n) for n in stored["counts"]]
    histogram.max_ns, histogram.total_ns = _whole(stored["max_ns"]), _whole(stored["total_ns"])


def _whole(value: object, least: int = 0) -> int:
    if not isinstance(value, int) or not least <= value < 2**53:
        raise ValueError(f"{value!r:.40} is not a whole number in range")
    return value
