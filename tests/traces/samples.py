"""Small traces in the layouts that instruments write, and the theory that they follow."""

from pathlib import Path

import numpy as np

TAU_S = 0.01
SETTLING_S = TAU_S * np.log(20)  # of a first-order lag, to 5 %
TIME_S = np.arange(-20, 201) / 1000
SHARE = 1 - np.exp(-np.maximum(TIME_S, 0) / TAU_S)


def rows(pattern, time_s=TIME_S, share=SHARE):
    """A line for each sample: a step from 100 to 110, with `t`, `ms`, `n`, `r` and `y` to use."""
    return "".join(
        pattern.format(t=t, ms=1e3 * t, n=n, r=110.0 if t >= 0 else 100.0, y=100 + 10 * y) + "\n"
        for n, (t, y) in enumerate(zip(time_s, share, strict=True))
    )


def written(text, name="trace.csv", encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return name


def columns(name="trace.csv", **signals):
    lines = [",".join(map(repr, map(float, row))) for row in zip(*signals.values(), strict=True)]
    return written("\n".join([",".join(signals), *lines]), name)


def second_order(time_s, damping=0.2, omega=1000.0):
    after_s, damped = np.maximum(time_s, 0), omega * np.sqrt(1 - damping**2)
    ringing = np.cos(damped * after_s) + damping * omega / damped * np.sin(damped * after_s)
    return 1 - np.exp(-damping * omega * after_s) * ringing


def response(time_s):
    """Damping 0.5 at 60 rad/s."""
    return second_order(time_s, 0.5, 60.0)


def last_exit_s(shape, band=0.05):
    time_s = np.arange(0, 1, 1e-5)
    return time_s[np.flatnonzero(np.abs(shape(time_s) - 1) > band)[-1]]


RESPONSE_SETTLING_S = last_exit_s(response)


def lvm(x_columns, *segments, decimal=".", separator="Tab"):
    text = (
        f"LabVIEW Measurement\t\nWriter_Version\t2\nReader_Version\t2\nSeparator\t{separator}\n"
        f"Decimal_Separator\t.\nMulti_Headings\tYes\nX_Columns\t{x_columns}\n"
        "Time_Pref\tAbsolute\n***End_of_Header***\t\n\t\n" + "\t\n".join(segments)
    )
    return text.replace(".", decimal).replace("\t", "," if separator == "Comma" else "\t")


def segment(names, body, **fields):
    header = "".join(f"{key}\t{value}\t\n" for key, value in fields.items())
    return f"Channels\t2\t\n{header}***End_of_Header***\t\t\nX_Value\t{names}\tComment\n{body}"
