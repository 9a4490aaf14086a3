"""Thinning a long record for a plot, so that a spike of one cycle stays visible."""

from collections.abc import Iterable

import numpy as np

from controller.metrics.response import Floats


def envelope(time_s: Floats, values: Floats, rows_per_bucket: int) -> tuple[Floats, Floats]:
    """The least and the greatest value of each bucket, each at its own time, in order."""
    if rows_per_bucket <= 2 or not len(values):
        return np.array(time_s), np.array(values)
    whole = len(values) - len(values) % rows_per_bucket
    picks = []
    for start, part in ((0, values[:whole]), (whole, values[whole:])):
        if len(part):
            buckets = np.ascontiguousarray(part).reshape(-1, min(rows_per_bucket, len(part)))
            firsts = start + rows_per_bucket * np.arange(len(buckets))
            picks += [firsts + buckets.argmin(axis=1), firsts + buckets.argmax(axis=1)]
    kept = np.unique(np.concatenate(picks))
    return time_s[kept], values[kept]


def joined(parts: Iterable[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    times, values = zip(*parts, (np.empty(0), np.empty(0)), strict=True)
    return np.concatenate(times), np.concatenate(values)
