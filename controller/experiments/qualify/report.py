"""`report.html`: one file, which runs no script and fetches nothing.

It is built as a tree, so no name from a config can become markup.
"""

import base64
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from controller.experiments.qualify.findings import (
    ENTRIES,
    Part,
    duration,
    figure_text,
    grouped,
    text_of,
    unmeasured_notes,
)
from controller.plots.qualify import svg_of
from controller.runs.run import Run

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
@page { margin: 15mm }
@page { @bottom-right { content: counter(page) " of " counter(pages); font: 8pt sans-serif } }
body { font: 10pt/1.4 sans-serif; color: #111; background: #fff; max-width: 180mm; margin: 0 auto }
@media screen { body { padding: 1em } }
body { overflow-wrap: anywhere }
.facts th { white-space: nowrap }
h1 { font-size: 18pt; margin: 0 0 .4em }
h2 { font-size: 13pt; margin: 1.2em 0 .4em; border-bottom: 1px solid #888 }
p, ul { margin: .4em 0 }
section { break-inside: avoid }
table { border-collapse: collapse; width: 100%; margin: .5em 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .1em .8em .1em 0 }
tr { border-bottom: 1px solid #ddd }
img { display: block; width: 100% }
pre { font-size: 7.5pt; columns: 2; white-space: pre-wrap; margin: 0 }
.banner { border: 2px solid; padding: .4em .8em; font-weight: bold }
.passed { color: #1b6e3a }
.failed { color: #b71c1c }
"""
_UNCERTAINTY = (
    "A ± is a 95 % interval for the scatter of this run and the rounding to counts. It leaves out "
    "the second sensor's own calibration and alignment, and the temperature. A limit is compared "
    "with the figure itself."
)


def report_html(run: Run, parts: Sequence[Part], *, plot: bool) -> bytes:
    info: Mapping[str, Any] = run.info
    page = Element("html", lang="en")
    head, body = SubElement(page, "head"), SubElement(page, "body")
    SubElement(head, "meta", charset="utf-8")
    SubElement(head, "meta", {"http-equiv": "Content-Security-Policy", "content": _POLICY})
    SubElement(head, "meta", name="viewport", content="width=device-width")
    _add(head, "title", f"Stage qualification, {info['started']}")
    _add(head, "style", _STYLE)
    _add_summary(body, run)
    for part in parts:
        if part.table or part.draw:
            _add_part(SubElement(body, "section"), part, info["qualify"], plot=plot)
    _add(section := SubElement(body, "section"), "h2", "Config")
    _add(section, "p", "Every value is in SI units. Keys that are blank are left out.")
    shown = {k: v for k, v in info["config"].items() if k != "sim" or info["rig"]["simulated"]}
    _add(section, "pre", "\n".join(_lines(shown)))
    text = tostring(page, encoding="unicode", method="html")
    return f"<!DOCTYPE html>\n{text}\n".encode(errors="replace")


def _add_summary(body: Element, run: Run) -> None:
    info: Mapping[str, Any] = run.info
    result, limits = info["qualify"], info["qualify"]["limits"]
    _add(body, "h1", "Stage qualification")
    if info["rig"]["simulated"]:
        _add(body, "p", "The rig was simulated. These figures are of no real stage.", "banner")
    if result["passed"]:
        met = "every limit was met" if limits else "no limit was set"
        _add(body, "p", f"Passed: every step and move settled, and {met}.", "banner passed")
    else:
        _add(body, "p", "Failed", "banner failed")
        _add_list(body, grouped(result["missed"]))
    if trip := info["trip"]:
        said = (f"{key}: {trip[key]}" for key in ("reason", "cause", "remedy") if trip[key])
        when = duration(trip["time_s"])
        _add(
            body, "p", f"The trip {trip['name']} came after {when}. What was done by then follows."
        )
        _add_list(body, said)

    rows = [["figure", "measured", "limit", "verdict"]]
    for key, entry in ENTRIES.items():
        if entry.limit or result[key] is not None:
            most = text_of(limits[key], entry.unit, 5) if key in limits else ""
            verdict = "failed" if key in result["missed"] else "met" if most else ""
            rows.append([entry.label, figure_text(result, key), most, verdict])
    _add_table(body, rows)
    _add(body, "p", _UNCERTAINTY)
    if notes := [*unmeasured_notes(result), *info["notes"]]:
        _add(body, "h2", "Notes")
        _add_list(body, notes)
    _add(section := SubElement(body, "section"), "h2", "The run")
    table = SubElement(section, "table", {"class": "facts"})
    for name, text in _facts(run):
        _add(row := SubElement(table, "tr"), "th", name)
        _add(row, "td", text)


def _facts(run: Run) -> Iterator[tuple[str, str]]:
    info: Mapping[str, Any] = run.info
    config, design, timing = info["config"], info["design"], info["timing"]
    rig = "simulated" if info["rig"]["simulated"] else "real"
    drivers = f"encoder {config['encoder']['driver']}, coil {config['coil']['driver']}"
    gains = ", ".join(f"{name} {value:.6g}" for name, value in info["gains"].items())
    asked = f"{duration(design['asked_settling_time_s'])} to {design['criterion_percent']:g} %"
    took = duration(timing["cycles"] / timing["rate_hz"])
    yield "started", f"{info['started']}, for {took}; {run.stop_reason}"
    yield "rig", f"{rig}, on the {info['clock']} clock; {drivers}"
    yield "second sensor", info["qualify"]["against"] or "none"
    yield "design", f"{design['law']} for {asked}; {gains}"
    yield "loop", f"{text_of(timing['rate_hz'], 'Hz')}, with {timing['missed']} cycles missed"
    for name, sensor in info["sensors"].items():
        values = run.samples[sensor["column"]]
        if sensor["unit"] != "m" and len(values := values[np.isfinite(values)]):
            yield name, f"from {values.min():.4g} to {values.max():.4g} {sensor['unit']}"
    yield "versions", ", ".join(f"{name} {number}" for name, number in info["versions"].items())


def _add_part(section: Element, part: Part, result: Mapping[str, Any], *, plot: bool) -> None:
    _add(section, "h2", part.title)
    for key, figure in part.figures.items():
        heading = f"{ENTRIES[key].label.capitalize()}: {figure_text(result, key)}."
        said = f"That is because {figure}." if isinstance(figure, str) else figure.method
        _add(SubElement(section, "p"), "b", heading).tail = f" {said}"
    if plot and part.draw:
        source = f"data:image/svg+xml;base64,{base64.b64encode(svg_of(part.draw())).decode()}"
        SubElement(section, "img", src=source, alt=f"Plot: {part.title}")
    if part.table:
        _add_table(section, part.table)


def _add(parent: Element, tag: str, text: str, kind: str = "") -> Element:
    element = SubElement(parent, tag, {"class": kind} if kind else {})
    element.text, element.tail = text, "\n"
    return element


def _add_list(parent: Element, items: Iterable[str]) -> None:
    listed = SubElement(parent, "ul")
    for item in items:
        _add(listed, "li", item)


def _add_table(parent: Element, rows: Sequence[Sequence[str]]) -> None:
    table = SubElement(parent, "table")
    for number, cells in enumerate(rows):
        row = SubElement(table, "tr")
        for cell in cells:
            _add(row, "td" if number else "th", cell, "failed" * (cell == "failed"))


def _lines(block: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in block.items():
        if isinstance(value, Mapping):
            yield from _lines(value, f"{prefix}{key}.")
        elif value is not None and value != []:
            yield f"{prefix}{key}: {json.dumps(value, ensure_ascii=False)}"
