"""A PD controller that steps `settle plant` by 1 mm over the serial link: `pd.py PORT`."""

import struct
import sys
import time
import zlib

import serial

PERIOD_S, P_V_M, D_V_S_M = 0.002, 150.0, 7.5
HELLO, COMMAND, TICK, INFO, STATUS, ENABLE, RESET, LOCKSTEP = 1, 2, 3, 0x81, 0x82, 1, 2, 8
port = serial.Serial(sys.argv[1], timeout=5)


def send(layout, *fields):
    message = struct.pack(layout, *fields)
    pieces = (message + struct.pack("<I", zlib.crc32(message))).split(b"\0")
    port.write(b"".join(bytes([len(piece) + 1]) + piece for piece in pieces) + b"\0")


def receive(kind, layout):
    while frame := port.read_until(b"\0"):
        message = b""
        while frame[0]:
            message, frame = message + frame[1 : frame[0]] + b"\0", frame[frame[0] :]
        if message.startswith(bytes([kind])):
            return struct.unpack_from(layout, message, 1)
    sys.exit("the plant does not answer")


def exchange(flags, code):
    """Set the output, let a period pass, and return the position from the period's start."""
    send("<BHBi", COMMAND, 0, flags, code)
    if features & LOCKSTEP:
        send("<BI", TICK, round(PERIOD_S * 1e9))
    else:
        time.sleep(PERIOD_S - time.monotonic() % PERIOD_S)
    return receive(STATUS, "<HBi")[2] * count_pm * 1e-12


send("<BBII", HELLO, 1, 0, 500_000)
_, _, features, _, count_pm, _, _, span_uv, lowest, highest = receive(INFO, "<BIBBIIIIii")
codes_per_v = (highest - lowest + 1) / (span_uv * 1e-6)
position_m = before_m = exchange(RESET, 0)
for cycle in range(750):
    target_m = 1e-3 if cycle >= 100 else 0.0
    output_v = P_V_M * (target_m - position_m) - D_V_S_M * (position_m - before_m) / PERIOD_S
    before_m, position_m = position_m, exchange(ENABLE, round(output_v * codes_per_v))
exchange(0, 0)
print(f"at {position_m * 1e3:.3f} mm")
