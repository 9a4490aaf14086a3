"""Statistical uncertainties, each as half the width of a 95 % interval."""

import math

import numpy as np

from controller.metrics.response import Floats

CONFIDENCE = 0.95
# Neighbouring samples are alike. Tenths of a record are long enough to count as independent.
PARTS = 10


def block_means(values: Floats, blocks: int) -> Floats:
    """Of this many runs of consecutive values, or of each value if there are fewer."""
    edges = np.linspace(0, len(values), min(blocks, len(values)) + 1).astype(int)
    return np.asarray(np.add.reduceat(values, edges[:-1]) / np.diff(edges))


def slope_of(x: Floats, y: Floats) -> tuple[float, float]:
    """Of the least-squares line through three or more independent points, and its uncertainty."""
    (slope, _), covariance = np.polyfit(x - x.mean(), y - y.mean(), 1, cov=True)
    return float(slope), _students_t(len(x) - 2) * math.sqrt(covariance[0, 0])


def rms_uncertainty(values: Floats) -> float:
    """Of the rms about zero, by how much the mean square differs between parts of the record."""
    squares = block_means(values**2, PARTS)
    if len(squares) < 2 or not squares.any():
        return 0.0
    of_square = _students_t(len(squares) - 1) * squares.std(ddof=1) / math.sqrt(len(squares))
    return float(of_square / (2 * math.sqrt(squares.mean())))


def _students_t(degrees: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(degrees, (1 + CONFIDENCE) / 2))
