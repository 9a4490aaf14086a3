"""One recording, written as each kind of program writes it."""

from dataclasses import dataclass
from pathlib import Path

import h5py
import nptdms
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.io

from tests.traces.samples import lvm, segment, written


@dataclass
class Recording:
    time_s: np.ndarray
    reference: np.ndarray | None
    position: np.ndarray
    unit: str = ""

    @property
    def period_s(self):
        return round(float(np.mean(np.diff(self.time_s))), 9)

    def signals(self, reference="reference", position="position", pattern="{}_{}"):
        named = {reference: self.reference, position: self.position}
        return {
            pattern.format(name, self.unit) if self.unit else name: values
            for name, values in named.items()
            if values is not None
        }

    def table(self, pattern="{}_{}"):
        return {pattern.format("time", "s"): self.time_s, **self.signals(pattern=pattern)}


def lines(columns, pattern):
    """`pattern` makes a line of a row's numbers, as text."""
    rows = zip(*(map("{:.16g}".format, values) for values in columns), strict=True)
    return "".join(pattern(list(row)) + "\n" for row in rows)


def stamps(recording):
    """From just before midnight."""
    since_us = np.round(1e6 * (recording.time_s - recording.time_s[0])).astype("m8[us]")
    return [str(stamp)[11:] for stamp in np.datetime64("2020-01-01T23:59:59.9") + since_us]


# Each writer gives the file's name, and the arguments that such a file needs.


def csv(recording):
    table = recording.table("{} ({})")
    return written(",".join(table) + "\n" + lines(table.values(), ",".join)), {}


def labview(recording):
    signals = recording.signals(pattern="{}")
    body = lines([recording.time_s, *signals.values()], "\t".join)
    units = "\t".join([recording.unit] * len(signals))
    return written(lvm("One", segment("\t".join(signals), body, Y_Unit_Label=units))), {}


def halscope(recording):
    signals = recording.signals("axis.0.pos-cmd", "axis.0.pos-fb")
    head = f"# Sampling period is {1e9 * recording.period_s:.0f} ns\n{';'.join(signals)}\n"
    settings = "".join(
        f"# {key}: {';'.join('1' * len(signals))}\n" for key in ("Position", "Scale")
    )
    return written(head + settings + lines(signals.values(), ";".join)), {}


def old_halscope(recording):
    signals = recording.signals("axis.0.pos-cmd", "axis.0.pos-fb")
    body = lines(
        [np.append(values, 0) for values in signals.values()],
        lambda row: "".join(map("{} {} ".format, signals, row)),
    )
    return written(f"Sampling period is {1e9 * recording.period_s:.0f} nSec \n\n{body}"), {}


def twincat(recording):
    signals = recording.signals("SetPos", "ActPos", "{}")
    time_ms = np.arange(len(recording.time_s)) * recording.period_s * 1e3
    fields = {
        "Name": signals,
        "Data-Type": ["REAL64"] * len(signals),
        "SampleTime[ms]": [1e3 * recording.period_s] * len(signals),
        "Unit": [recording.unit or "(None)"] * len(signals),
    }
    head = "Name\tStage\t\nStarttime of export\t132000000000000000\t\n\n" + "".join(
        "\t".join(f"{key}\t{value}" for value in values) + "\n" for key, values in fields.items()
    )
    body = lines([part for values in signals.values() for part in (time_ms, values)], "\t".join)
    return written(f"{head}\n{body}EOF\n"), {}


def monitor_stamps(recording):
    signals = recording.signals("setpoint")
    rows = lines(signals.values(), ",".join).splitlines()
    body = "".join(map("{} -> {}\n".format, stamps(recording), rows))
    return written(f"23:59:58.000 -> {','.join(signals)}\n{body}"), {}


def monitor_labels(recording):
    signals = recording.signals("setpoint")
    body = lines(signals.values(), lambda row: ",".join(map("{}:{}".format, signals, row)))
    return written("ready\n" + body), {"period": recording.period_s}


def monitor_stamps_and_labels(recording):
    rows = Path(monitor_labels(recording)[0]).read_text().splitlines()[1:]
    return written("".join(map("{} -> {}\n".format, stamps(recording), rows))), {}


def mat(variables, **options):
    scipy.io.savemat("trace.mat", variables, **options)
    return "trace.mat"


def mat4(recording):
    return mat(recording.table(), format="4"), {}


def mat5(recording):
    return mat(recording.table() | {"gain": 3.0, "note": "text"}, do_compression=True), {}


def _matrix(recording):
    matrix = np.array(list(recording.table().values()))
    return matrix, {"position": len(matrix), "time_unit": "s"}


def mat_rows(recording):
    matrix, arguments = _matrix(recording)
    return mat({"data": matrix}, format="4"), arguments


def mat_columns(recording):
    matrix, arguments = _matrix(recording)
    return mat({"log": matrix.T}), arguments


def structs(*items):
    return np.array([tuple(item.values()) for item in items], [(key, "O") for key in items[0]])


def dspace(recording):
    channels = [
        {"Name": "Out1", "Path": f"Model Root/{name}", "Unit": recording.unit, "Data": values}
        for name, values in recording.signals(pattern="{}").items()
    ]
    time = structs({"Name": "", "Unit": "s", "Data": recording.time_s})
    return mat({"rec1": {"X": time, "Y": structs(*channels)}}), {}


def simulink(recording):
    signals = [
        {"values": values[:, None], "dimensions": 1, "label": name}
        for name, values in recording.signals().items()
    ]
    scope = {"time": recording.time_s[:, None], "signals": structs(*signals), "blockName": "a/b"}
    return mat({"ScopeData": scope}), {}


def hdf5(fill):
    with h5py.File("trace.mat", "w", userblock_size=512) as file:
        fill(file)
    with Path("trace.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return "trace.mat"


def mat73(recording):
    def fill(file):
        for name, values in recording.table().items():
            vector = file.create_dataset(f"run/{name}", data=values[None], compression="gzip")
            vector.attrs["MATLAB_class"] = np.bytes_("double")

    return hdf5(fill), {}


def tdms(recording, groups=("Measured",)):
    facts = {"wf_increment": recording.period_s, "unit_string": recording.unit}
    with nptdms.TdmsWriter("trace.tdms") as writer:
        writer.write_segment(
            [
                nptdms.ChannelObject(group, name, number * values, facts)
                for number, group in enumerate(groups, 1)
                for name, values in recording.signals(pattern="{}").items()
            ]
        )
    return "trace.tdms", {}


def xlsx(recording, sheets=("Data",)):
    book, table = openpyxl.Workbook(write_only=True), recording.table("{} [{}]")
    book.create_sheet("Notes").append(["Measured on the bench"])
    for number, name in enumerate(sheets, 1):
        sheet = book.create_sheet(name)
        for row in (["A step"], [], list(table)):
            sheet.append(row)
        for time_s, *levels in np.column_stack(list(table.values())).tolist():
            sheet.append([time_s, *(number * level for level in levels)])
    book.save("trace.xlsx")
    return "trace.xlsx", {}


def parquet(recording):
    pq.write_table(pa.table(recording.table()), "trace.parquet")
    return "trace.parquet", {}


TEXT = [
    csv,
    labview,
    halscope,
    old_halscope,
    twincat,
    monitor_stamps,
    monitor_labels,
    monitor_stamps_and_labels,
]
BINARY = [mat4, mat5, mat_rows, mat_columns, dspace, simulink, mat73, tdms, xlsx, parquet]
