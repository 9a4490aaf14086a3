"""Latching a trip."""

from controller.kernel.records import Loop
from hal.native.jit import subroutine


@subroutine
def latch(loop: Loop, code: int, value: float, limit: float) -> None:
    """Only the first trip counts."""
    if loop.trip.code == 0:
        rename(loop, code, value, limit)


@subroutine
def rename(loop: Loop, code: int, value: float, limit: float) -> None:
    """Latch a trip in place of any other, which was only its symptom."""
    trip = loop.trip
    if trip.code == 0:
        trip.time_s = loop.time_s
    trip.code, trip.value, trip.limit = code, value, limit
