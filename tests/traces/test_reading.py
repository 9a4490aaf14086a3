"""Finding the table, its columns and its time base in other instruments' files."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.experiments.analyze.analysis import analyze
from controller.support.errors import InputError
from controller.traces.trace import load_trace
from tests.traces.samples import SETTLING_S, SHARE, TIME_S, lvm, rows, segment, written

PLAIN = "Time (s),Reference (µm),Position (µm)\n" + rows("{t:.3f},{r},{y:.6f}")
GERMAN = "Zeit [ms];Sollwert [µm];Istwert [µm]\n" + rows("{ms:.1f};{r};{y:.6f}").replace(".", ",")
LINES = PLAIN.splitlines(keepends=True)
SIDE_NOTES = ["Record Length,221", "Sample Interval,1e-3", "Source,CH1", *[","] * 218]

# Each holds the same step. The number is what one of the file's units of position is read as.
LAYOUTS = {
    "plain": (PLAIN, 1e-6),
    "semicolons and decimal commas": (GERMAN, 1e-6),
    "windows line ends": (PLAIN.replace("\n", "\r\n"), 1e-6),
    "old mac line ends": (PLAIN.replace("\n", "\r"), 1e-6),
    "capitals": (PLAIN.upper(), 1e-6),
    "typographic minus": (PLAIN.replace("-", "−"), 1e-6),
    "blank lines and comments": ("".join([*LINES[:9], "\n,,\n# moved\n", *LINES[9:]]), 1e-6),
    "preamble": ('Model,MSO 4\nProbe,10" lead\nSamples,221\nGain,2.5,1\n\n' + PLAIN, 1e-6),
    "numbers in the preamble": ("Gain,Offset,Range\n1,0,10\n\n" + PLAIN, 1e-6),
    "long preamble": ("Setting,1\n" * 400 + PLAIN, 1e-6),
    "footer": (PLAIN + "\nMean,109.1,108.2\nEnd of data\n", 1e-6),
    "separator line": ("sep=;\n" + GERMAN, 1e-6),
    "unit row": ("t\tx\nms\tmm\n" + rows("{ms:.1f}\t{y:.6f}"), 1e-3),
    "unit row in brackets": ("Time;Stage\n[s];[nm]\n" + rows("{t:.3f};{y:.6f}"), 1e-9),
    "unit row that adds nothing": (PLAIN.replace("\n", "\ns,-,-\n", 1), 1e-6),
    "numbered channels": ("x-axis,1\nsecond,Volt\n" + rows("{t:+.3E},{y:+.7E}"), 1),
    "units as suffixes": ("time_ms,pos_um\n" + rows("{ms:.0f},{y:.6f}"), 1e-6),
    "units after slashes": ("t/ms|Weg in mm\n" + rows("{ms:.0f}|{y:.6f}"), 1e-3),
    "units in camel case": ("timeMs,positionNm\n" + rows("{ms:.0f},{y:.6f}"), 1e-9),
    "unit in the preamble": ("Time Units,ms\n" + rows("{ms:.1f},{y:.6f}"), 1),
    "a rule under the header": ("t_ms  y_mm\n----  ----\n" + rows("{ms:.1f}  {y:.6f}"), 1e-3),
    "a unit inside the heading": ("Time (ms) rel.,y_um_raw\n" + rows("{ms:.1f},{y:.6f}"), 1e-6),
    "a unit for the reference only": ("t,ref (mm),pos\n" + rows("{t:.3f},{r},{y:.6f}"), 1e-3),
    "a unit for the position only": ("t,ref,pos (mm)\n" + rows("{t:.3f},{r},{y:.6f}"), 1e-3),
    "a current": ("t,Actual Current (A),x (mm)\n" + rows("{t:.3f},{n},{y:.6f}"), 1e-3),
    "the current position": ("t,Current Position,Current\n" + rows("{t:.3f},{y:.6f},{n}"), 1),
    "a speed command": ("t,velocity_command,pos\n" + rows("{t:.3f},{r}e3,{y:.6f}"), 1),
    "an axis called A": ("t,Target A,Position A,Gap (mm)\n" + rows("{t:.3f},{r},{y:.6f},{n}"), 1),
    "a reference in metres": ("t,ref,pos (mm)\n" + rows("{t:.3f},{r}e-3,{y:.6f}"), 1e-3),
    "a number in a heading": ("t,Position 10 um step\n" + rows("{t:.3f},{y:.6f}"), 1),
    "a status flag": ("t,Target,Target Reached,pos\n" + rows("{t:.3f},{r},1,{y:.6f}"), 1),
    "a drive's names": ("t;ActPos;SetPos\n" + rows("{t:.3f};{y:.6f};{r}"), 1),
    "compound names": ("t;Iststrom;Lageistwert;Lagesollwert\n" + rows("{t:.3f};1;{y:.6f};{r}"), 1),
    "a model's paths": (
        "t,Position Loop/Out [V],Position Loop/Actual [mm]\n" + rows("{t:.3f},{n},{y:.6f}"),
        1e-3,
    ),
    "an interval with its unit apart": (
        "Sample Interval;1000;us\nTrigger Point;20\nSample;CH1\n" + rows("{n};{y:.6f}"),
        1,
    ),
    "an interval above one column": ("dt (ms),1\nt0,-0.02\nCH1\n" + rows("{y:.6f}"), 1),
    "an interval beside the name": ("CH1V,t0 =-2e-02, tInc = 1e-03,\n" + rows("{y:.6f},,"), 1),
    "a rate": ("Sample Rate: 1 kS/s\nTrigger Point: 20\nStage\n" + rows("{y:.6f}"), 1),
    "a label on each line": (
        '"TraceName","CH1"\n"BlockSize",221\n"VUnit","V"\n"HResolution",1E-03\n"HOffset",-2E-02\n'
        '"HUnit","s"\n\n' + rows(",{y:.6f}"),
        1,
    ),
    "no header": (rows("{t:.3f},{y:.6f}"), 1),
    "no header, time last": (rows("{y:.6f};{t:.3f}"), 1),
    "aligned with spaces": ("# time (ms)   position (mm)\n" + rows("{ms:8.1f}  {y:12.6f}"), 1e-3),
    "spaces and decimal commas": (rows("{t:.3f} {y:.6f}").replace(".", ","), 1),
    "quoted": ('"Time\n(s)","Position\n(mm)"\n' + rows('"{t:.3f}","{y:.6f}"'), 1e-3),
    "quoted decimal commas": ("t,y\n" + rows('"{t:.3f}","{y:.6f}"').replace(".", ","), 1),
    "a data frame's index": (",time_s,position_m\n" + rows("{n},{t:.3f},{y:.6f}"), 1),
    "text columns": ("Date,Time (s),Pos,State\n" + rows("2020-01-02,{t:.3f},{y:.6f},ok"), 1),
    "more channels": ("t,pos error,pos cmd,pos,vel\n" + rows("{t:.3f},0,{r},{y:.6f},3"), 1),
    "trailing separators": ("Time,CH1,\n" + rows("{t:.3f},{y:.6f},"), 1),
    "start and increment": (
        "X,CH1,Start,Increment,\nSequence,Volt,-2.0e-02,1.0e-03\n" + rows("{n},{y:.6f},"),
        1,
    ),
    "notes beside the data": (
        "".join(map("{},,{}\n".format, SIDE_NOTES, rows("{t:.3f},{y:.6f},").splitlines())),
        1,
    ),
    "labelled rows": (
        "trace_size,221,221\ntrace_names,Time,Model/pos\ntrace_values" + rows(",{t:.3f},{y:.6f}"),
        1,
    ),
    "units in cells": ("t,ref,pos\n" + rows("{t:.3f} s,{r} mm,{y:.6f} mm"), 1e-3),
    "units in cells, unspaced": ("t;pos\n" + rows("{ms:.0f}ms;{y:.6f}µm").replace(".", ","), 1e-6),
    "units in cells, between spaces": (rows("{t:.3f} s  {y:.6f} mm"), 1e-3),
    "units that change": (
        "t,pos\n" + rows("{t:.3f} s,{y:.6f} mm").replace("0.005 s", "5 ms"),
        1e-3,
    ),
    "a time of day after the names": (
        "%t (ms)\tAngle\t%3/4/2021 9:15 PM\n" + rows("{ms:.1f}\t{y:.6f}\t0"),
        1,
    ),
    "a monitor with the board's time": (
        "boot\n" + rows("ms: {ms:.0f}, Setpoint = {r}, pos = {y:.6f} mm"),
        1e-3,
    ),
    "a monitor with a pair on each line": (rows("t:{t:.3f}\ntarget:{r}\npos:{y:.6f}"), 1),
    "a monitor with a state": (rows("t:{t:.3f} target:{r} pos:{y:.6f} state:RUN"), 1),
    "a space after each comma": ("t_ms, ref, pos\n" + rows("{ms:.0f}, {r:.0f}, {y:.6f}"), 1),
    "a unit in the cells of one column": ("t,pos\n" + rows("{t:.3f},{y:.6f} mm"), 1e-3),
    "twincat with one time": (
        "Name;A\n\nName;SetPos;ActPos\nSampleTime[ms];1;1\n\n" + rows("{ms:.0f};{r};{y:.6f}"),
        1,
    ),
    "lvm without X": (
        lvm("No", segment("Stage", rows("\t{y:.6f}"), X0=-0.02, Delta_X=0.001, Y_Unit_Label="mm")),
        1e-3,
    ),
    "lvm with decimal commas": (
        lvm("No", segment("Stage", rows("\t{y:.6f}"), X0=-0.02, Delta_X=0.001), decimal=","),
        1,
    ),
    "lvm with commas between": (
        lvm("One", segment("Stage", rows("{t:.3f}\t{y:.6f}")), separator="Comma"),
        1,
    ),
    "lvm in milliseconds": (
        lvm("One", segment("Stage", rows("{ms:.1f}\t{y:.6f}"), X_Unit_Label="ms")),
        1,
    ),
    "lvm with the time as a channel": (
        lvm("One", segment("Time (s)\tSetpoint\tStage", rows("{n}\t{t:.3f}\t{r}\t{y:.6f}"))),
        1,
    ),
    "lvm with empty channels": (
        lvm("One", segment("Untitled\tStage\tSpare", rows("{t:.3f}\t\t{y:.6f}\t\tnote"))),
        1,
    ),
    "lvm with an X for each channel": (
        lvm("Multi", segment("Setpoint\tX_Value\tStage", rows("{t:.3f}\t{r}\t{t:.3f}\t{y:.6f}"))),
        1,
    ),
    "lvm in segments": (
        lvm(
            "No",
            *(
                segment(
                    "Stage",
                    rows("\t{y:.6f}", TIME_S[part], SHARE[part]),
                    Time=stamp,
                    X0=-0.02,
                    Delta_X=0.001,
                )
                for part, stamp in ((slice(40), "23:59:59.98"), (slice(40, None), "00:00:00.02"))
            ),
        ),
        1,
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_every_sample_and_the_theorys_settling_time(layout):
    content, scale = LAYOUTS[layout]
    trace = load_trace(written(content))
    assert trace.time_s == pytest.approx(TIME_S, abs=1e-9)
    assert trace.position / scale == pytest.approx(100 + 10 * SHARE, abs=1e-5)
    assert analyze(trace).settling_time_s == pytest.approx(SETTLING_S, rel=1e-3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_keep_the_micro_sign(encoding):
    assert analyze(written(GERMAN, encoding=encoding)).target_m == pytest.approx(110e-6)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("heading", ["pos (µm)", "Weg Läufer (µm)", "posición [µm]"])
@pytest.mark.parametrize("end", ["", "\0" * 300], ids=["whole", "padded with zeros"])
def test_one_micro_sign_in_a_table_is_read(encoding, heading, end):
    file = written(f"t (s),{heading}\n" + rows("{t},{y}") + end, encoding=encoding)
    assert analyze(file).target_m == pytest.approx(110e-6)


@pytest.mark.parametrize("shift", range(12))
def test_a_sign_may_lie_across_the_end_of_what_is_sampled(shift):
    long_s = np.arange(8000) / 1000
    body = rows("{t:.3f},{y:.0f} µm", long_s, np.ones(8000))
    assert load_trace(written(f"t,pos{' ' * shift}\n{body}")).position == pytest.approx(110e-6)


def test_a_positive_exponent_is_a_number_and_uneven_times_are_kept():
    trace = load_trace(written("TIME,CH1\n-1e-03,0\n0.0e+00,0\n+1.0E-03,1\n3e-03,1\n"))
    assert trace.time_s.tolist() == [-1e-3, 0, 1e-3, 3e-3]


def test_an_empty_position_drops_its_row_and_an_empty_reference_holds():
    trace = load_trace(written("t,ref,pos\n0.0,1,\n0.1,,5\n0.2,2,NaN\n0.3,,7\n0.4,,8\n"))
    assert trace.time_s.tolist() == [0.1, 0.3, 0.4]
    assert trace.position.tolist() == [5, 7, 8]
    assert trace.reference.tolist() == [1, 2, 2]
    assert "2 rows with an empty cell" in trace.notes[-1]


@pytest.mark.parametrize(
    ("pattern", "lost"), [("{}", "n/a"), ("1,{}", "-,-"), ("ref:1,pos:{}", "ref:1,po?~4")]
)
def test_a_lost_sample_keeps_its_place_in_time(pattern, lost):
    lines = [lost if n == 3 else pattern.format(n + 0.5) for n in range(20)]
    trace = load_trace(written("\n".join(lines)), period=1, position=1 + pattern.count(","))
    assert trace.time_s.tolist() == [n for n in range(20) if n != 3]


def test_a_monitors_lines_may_have_a_row_of_units():
    text = "ref,pos\nmm,mm\n" + "".join(f"10:00:0{n}.000 -> 1, {n}.5\n" for n in range(9))
    assert load_trace(written(text)).position[:2] == pytest.approx([0.5e-3, 1.5e-3])


def test_a_time_of_day_counts_from_the_first_row():
    stamps = ["2020-12-31T23:59:59.5", "2021-01-01T00:00:00.0", "2021-01-01T00:00:00.25"]
    trace = load_trace(written("Stamp,Stage\n" + "".join(f"{at},1.5\n" for at in stamps)))
    assert trace.time_s.tolist() == [0, 0.5, 0.75]


def test_a_spreadsheets_minutes_and_seconds():
    assert load_trace(written("Time,y\n12:59.5,1\n13:00.0,2\n")).time_s.tolist() == [0, 0.5]


@pytest.mark.parametrize(
    "layout", ["plain", "start and increment", "lvm with an X for each channel"]
)
def test_a_period_keeps_the_files_zero(layout):
    trace = load_trace(written(LAYOUTS[layout][0]), period="2 ms")
    assert trace.time_s == pytest.approx(2 * TIME_S)
    assert analyze(trace).settling_time_s == pytest.approx(2 * SETTLING_S, rel=1e-3)


def test_a_channels_number_is_not_a_columns():
    file = written("x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t:.3f},{y:.6f},{r}"))
    for position in ("CH1", "1", 2):
        assert load_trace(file, position=position).position == pytest.approx(100 + 10 * SHARE)
    with pytest.raises(InputError, match="CH1 or CH2"):
        load_trace(file, position="2")


def test_a_spreadsheet_that_drops_trailing_zeros_has_decimal_points():
    assert load_trace(written("t_ms;y\n1;12\n2;12.001\n")).position.tolist() == [12, 12.001]


def test_thousands_are_read_once_the_decimal_mark_is_proved():
    assert load_trace(written("t;y\n0,1;1.234,5\n0,2;2 000\n")).position.tolist() == [1234.5, 2000]


def replaced(number, line):
    return "".join([*LINES[: number - 1], line + "\n", *LINES[number:]])


ONE_COLUMN = rows("{y:.6f}")
# The file, what the message must say, and the arguments that settle it, if any can.
AMBIGUOUS = {
    "two channels": (rows("{t:.3f},{r},{y:.6f}"), "columns 2, 3 could be", {"position": 3}),
    "two references": (
        "t,ref,cmd,pos\n" + rows("{t:.3f},{r},0,{y:.6f}"),
        "could be the reference",
        {"reference": "REF"},
    ),
    "two times": ("Time,Zeit,y\n" + rows("{t},{ms},{y}"), "could be the time", {"time": "Time"}),
    "no time": ("pos\n" + ONE_COLUMN, "no column looks like a time", {"period": "1 ms"}),
    "an interval in no known unit": (
        "Sample Interval,1000,ticks\npos\n" + ONE_COLUMN,
        "no column looks like a time",
        {"period": "1 ms"},
    ),
    "a rate with a comma": ("Sample Rate: 1,000 Hz\npos\n" + ONE_COLUMN, "like a time", None),
    "a record's length": ("Sampling time: 0.5 s\npos\n" + ONE_COLUMN, "like a time", None),
    "two axes": ("t,Position A,Position B\n" + rows("{t},{y},{r}"), "could be the position", None),
    "a sample count": (rows("{n},{y:.6f}"), "time scale is not known", {"period": 1e-3}),
    "whole numbers": ("Time,y\n" + rows("{ms:.0f},{y}"), "names no unit", {"time_unit": "ms"}),
    "a strange unit": ("t (ticks),y\n" + rows("{t},{y}"), "'ticks'", {"time_unit": "s"}),
    "one number or two": (
        ONE_COLUMN.replace(".", ","),
        "one number or two",
        {"decimal": "comma", "period": 1e-3},
    ),
    "too few digits": ("t,y\n" + rows("{t:.1f},{y}"), ":3: the time goes", {"period": "1ms"}),
    "thousands or decimals": ("t;y\n1;1,234\n2;1,567\n", "decimals or thousands", None),
    "points that come and go": ("t_ms;y\n1;694\n2;1.040\n", "decimals or thousands", None),
    "volts or a length": (
        "t,Measured (V),Stage (m)\n" + rows("{t:.3f},{r},{y:.6f}"),
        "could be the position",
        {"position": "Stage"},
    ),
    "commas for both": (PLAIN.replace(".", ","), "commas may mark both", None),
    "a bad row": (replaced(50, "overflow"), ":50: 'overflow' is not a row", None),
    "a bad second row": (replaced(3, "x,y,z"), ":3: 'x,y,z' is not a row", None),
    "a bad first row": (replaced(2, "#DIV/0!,100,100"), ":2: '#DIV/0!", None),
    "a bad cell": (replaced(60, "0.038,110,1O9"), ":60: '1O9' in column 3", None),
    "a bad first cell": (replaced(2, "-0.02,100,oops"), ":2: 'oops' in column 3", None),
    "over range": (replaced(60, "0.038,110,9.9e37"), ":60: '9.9e37'", None),
    "infinity": (replaced(60, "0.038,110,inf"), ":60: 'inf'", None),
    "a cell too many": (replaced(60, "0.038,110,109,5"), ":60: ", None),
    "an empty position": ("t,ref,pos\n" + rows("{t},{r},"), "column 3 (pos), is empty", None),
    "a position of NaN": ("t,pos,u\n" + rows("{t},NaN,{r}"), "column 2 (pos), is empty", None),
    "an empty channel": ("t,CH1\n" + rows("{t},"), "column 2 (CH1), is empty", None),
    "a cell in another unit": (
        "t,pos\n" + rows("{t},{y:.6f} mm").replace("100.951626 mm", "3 V"),
        ":23: '3 V'",
        None,
    ),
    "two captures": (PLAIN + PLAIN, ":223: 'Time (s)", None),
    "time going back": (PLAIN + "".join(LINES[1:]), ":223: the time goes from 200 ms", None),
    "no position": ("t,ref\n" + rows("{t},{r}"), "looks like the position", None),
    "nothing": ("", "is empty", None),
    "a header alone": (LINES[0], "no table of numbers", None),
    "a workbook": ("PK\x03\x04\x14\0\0\0", "cut short or damaged", None),
    "a spectrum": (lvm("One", segment("A", "0\t1\n1\t2\n", X_Dimension="Frequency")), "axis", None),
    "half an lvm": (lvm("One"), "X_Value", None),
}


@pytest.mark.parametrize("case", AMBIGUOUS)
def test_an_unclear_file_gets_its_cause_and_a_flag_settles_it(case):
    content, cause, arguments = AMBIGUOUS[case]
    with pytest.raises(InputError) as refusal:
        load_trace(written(content))
    assert refusal.value.reason.startswith("trace.csv")
    assert cause in refusal.value.reason
    assert refusal.value.remedy
    if arguments:
        trace = load_trace("trace.csv", **arguments)
        assert trace.period_s == pytest.approx(1e-3)
        assert trace.position == pytest.approx(100 + 10 * SHARE, abs=1e-5)


def test_an_unknown_column_lists_the_known_ones():
    with pytest.raises(InputError, match=r"3 \(Position \(µm\)\)"):
        load_trace(written(PLAIN), position="CH9")


def test_a_bad_row_far_into_a_long_file_is_found():
    lines = [f"{n / 1000},1.5\n" for n in range(9000)]
    assert len(load_trace(written("".join(lines))).time_s) == 9000
    lines[7776] = "lost\n"
    with pytest.raises(InputError, match=":7777: "):
        load_trace(written("".join(lines)))


@given(
    st.lists(st.floats(-1e20, 1e20), min_size=3, max_size=30),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), (" ", "."), ("|", ".")]),
    st.sampled_from(["{!r}", "{:.17e}", '"{:.17E}"']),
)
def test_any_values_come_back_exactly(values, marks, style):
    delimiter, decimal = marks
    lines = [
        delimiter.join(style.format(x).replace(".", decimal) for x in (n / 16, value))
        for n, value in enumerate(values)
    ]
    trace = load_trace(written("\n".join([f"time{delimiter}position", *lines])))
    assert trace.position.tolist() == values
    assert trace.time_s.tolist() == [n / 16 for n in range(len(values))]


SCRAPS = ["\n", "\r", ",", ";", "\t", " ", '"', "#", "-", "e", ".", "1", "nan", "12:00:01", "\0"]


@given(
    st.sampled_from(sorted(LAYOUTS)),
    st.lists(st.tuples(st.integers(0, 400), st.integers(0, 40), st.sampled_from(SCRAPS))),
    st.integers(1, 3000),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(layout, edits, length):
    content = LAYOUTS[layout][0][:length]
    for at, cut, scrap in edits:
        content = content[:at] + scrap + content[at + cut :]
    try:
        trace = load_trace(written(content))
        analyze(trace)
    except InputError:
        return
    assert (np.diff(trace.time_s) > 0).all()
    assert np.isfinite(trace.position).all()
