"""The renderer of the commands' reports."""

import json

import pytest

from controller.cli.console import Console
from controller.cli.report import Report, fill


@pytest.mark.parametrize(
    ("template", "values", "text"),
    [
        ("{rms_m:3}", {"rms_m": 1.4149e-8}, "14.1 nm"),
        ("{frequency_hz}", {"frequency_hz": 0.5}, "0.5 Hz"),
        ("{size_m:+}", {"size_m": 1e-5}, "+10 µm"),
        ("{error_m}", {"error_m": -1e-20}, "0 m"),
        ("{late_ns.p99:3}", {"late_ns": {"p99": 5234}}, "5.23 µs"),
        ("{drag_n_s_m}, {speed_m_s}", {"drag_n_s_m": 2.5, "speed_m_s": 0.02}, "2.5 N·s/m, 20 mm/s"),
        ("{mass_kg} at {phase_deg}", {"mass_kg": 0.25, "phase_deg": 70.06}, "0.25 kg at 70.1°"),
        ("{a_percent}, {a_percent:g}", {"a_percent": 5.0}, "5.00 %, 5 %"),
        ("{gains:.3g}", {"gains": {"kp": 4400.21, "kd": 69.51}}, "kp 4.4e+03, kd 69.5"),
        (("{time_s}", "not settled"), {"time_s": None}, "not settled"),
        (("{time_s}", "not settled"), {"time_s": 0}, "0 s"),
        ("{trip.name}", {"trip": None}, None),
        ("{name}", {"name": "{rms_m} {"}, "{rms_m} {"),
    ],
)
def test_a_value_takes_its_unit_from_its_name(template, values, text):
    assert fill(template, values) == text


def test_text_and_json_come_from_the_same_entries(capsys):
    report = Report({"rms_m": 2e-9, "rise_time_s": None}, ["a note"])
    records = [{"at_s": 0.5}, {}, {"at_s": 2}]
    report.table([("at", "{at_s}"), ("", "x")], records, "Steps", most=2)
    report.rows({"rms": "{rms_m}", "rise time": "{rise_time_s}"})
    report.files({"run": "here", "bode_plot": None})

    report.show(Console(as_json=False))
    text = "Steps\nat\n500 ms  x\n-       x\nand 1 more\n\nrms  2 nm\nrun  here\n"
    assert tuple(capsys.readouterr()) == (text, "Note: a note\n")
    report.show(Console(as_json=True))
    entries = {"rms_m": 2e-9, "rise_time_s": None, "run": "here", "bode_plot": None}
    assert json.loads(capsys.readouterr().out) == entries
