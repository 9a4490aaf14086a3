"""What a device adds to the rig: an enable line, a latching watchdog, and its own record."""

from hal.common.remote import COIL_FAULT, ENABLE, ENABLED, ENCODER_FAULT, LATCHED, RESET, WATCHDOG
from hal.driver import FRESH, Reading
from hal.native.jit import compiled, entry
from hal.native.memory import record_at
from hal.records import Struct
from sim.devices import drive, sample_with_marks
from sim.linear import still_modes
from sim.state import DEMAND, POSITION, VELOCITY, RigState


class Board(Struct):
    rig: int
    status: int
    watchdog_ns: int
    watchdog_trips: int
    commanded_ns: int  # when the coil was last given a value
    switched_off_ns: int
    home_m: float
    reading: Reading


@compiled
def obey(board: Board, flags: int, code: int, now_ns: int) -> None:
    watch(board, now_ns)
    if flags & ENABLE and not board.status & LATCHED:
        power(board, code, now_ns)
    else:
        switch_off(board, now_ns)
        if flags & RESET and not flags & ENABLE:
            _reset(board)


@compiled
def watch(board: Board, now_ns: int) -> None:
    """Like a hardware timer, it fires on time even if this process was held up."""
    if board.status & ENABLED and now_ns - board.commanded_ns > board.watchdog_ns:
        switch_off(board, board.commanded_ns + board.watchdog_ns)
        board.status |= WATCHDOG
        board.watchdog_trips += 1


@compiled
def measure(board: Board, now_ns: int) -> bool:
    """Whether `board.reading` has a new count."""
    status = sample_with_marks(record_at(board.rig, RigState), board.reading, now_ns)
    if status < 0:
        switch_off(board, now_ns)
        board.status |= ENCODER_FAULT
    return status == FRESH


@compiled
def power(board: Board, code: int, now_ns: int) -> None:
    record_at(board.rig, RigState).enabled = True
    board.status |= ENABLED
    board.commanded_ns = now_ns
    if drive(record_at(board.rig, RigState), code, now_ns) < 0:
        switch_off(board, now_ns)
        board.status |= COIL_FAULT


@compiled
def switch_off(board: Board, now_ns: int) -> None:
    if board.status & ENABLED:
        rig = record_at(board.rig, RigState)
        drive(rig, 0, now_ns)
        rig.enabled = rig.amplifier.live = False
        rig.last_code = 0
        rig.queue_tail = rig.queue_head
        rig.state[DEMAND] = 0.0
        board.status &= ~ENABLED
        board.switched_off_ns = now_ns


@compiled
def _reset(board: Board) -> None:
    """Nobody can reach in, so after a fault or at an end stop the slider goes home by itself."""
    rig = record_at(board.rig, RigState)
    on_stop = not rig.low_stop_m < rig.state[POSITION] < rig.high_stop_m
    if (board.status & LATCHED or on_stop) and not rig.free:
        rig.mechanics.dahl_n = 0.0
        rig.state[POSITION] = board.home_m
        rig.state[VELOCITY] = 0.0
        still_modes(rig)
        rig.held = True
    board.status &= ~LATCHED


OBEY, WATCH, MEASURE, POWER, SWITCH_OFF = range(5)


@entry(Board, "i8", "i8", "i8", "i8")
def call(board: Board, action: int, now_ns: int, flags: int, code: int) -> int:
    """All of the above for Python, compiled once. Return the flags, or MEASURE's answer."""
    if action == MEASURE:
        return int(measure(board, now_ns))
    if action == OBEY:
        obey(board, flags, code, now_ns)
    elif action == WATCH:
        watch(board, now_ns)
    elif action == POWER:
        power(board, code, now_ns)
    else:
        switch_off(board, now_ns)
    return board.status
