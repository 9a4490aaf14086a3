"""A field's text is taken as it was meant, or it moves nothing."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.scope.typed import FIELDS, step_m
from controller.support.errors import InputError
from tests.axis.rigs import plant
from tests.scope.browsing import expect, press, served, type_into

TARGET = FIELDS["target"]
DOUBTS = (
    "| |-|,|mm|1 5|1 000|1'000|1.000,5|1,2,3|1..5|--5|5-|1-2|1/2|10²|1e|1e999|nan|0x10|5 ms|5 Mm|"
    "10u|5 mm 3|1mm5|5%"
)


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize(
    ("text", "meant_m"),
    [
        ("5", 5e-3),
        (" 5, ", 5e-3),
        (",5", 5e-4),
        ("0,010", 1e-5),
        ("0.010", 1e-5),
        ("1,2500", 1.25e-3),
        ("1250,125 µm", 1.250125e-3),
        ("\N{EN DASH}5", -5e-3),
        ("1e-3", 1e-6),
        ("1,5E1 UM", 15e-6),
        ("\N{FULLWIDTH DIGIT FIVE}", 5e-3),
        ("\N{CIRCLED DIGIT FIVE}", 5e-3),
        ("−12.345\N{NARROW NO-BREAK SPACE}678 mm", -12.345678e-3),
    ],
)
def test_what_has_one_meaning_is_read_in_any_language(text, meant_m, mark):
    assert TARGET.read(text, mark) == meant_m


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("text", DOUBTS.split("|"))
def test_a_doubt_is_refused_with_a_remedy(text, mark):
    with pytest.raises(InputError, match="Move to") as refusal:
        TARGET.read(text, mark)
    assert refusal.value.remedy


@pytest.mark.parametrize(("own", "other"), [".,", ",."])
def test_three_decimals_need_the_browsers_own_mark(own, other):
    assert TARGET.read(f"−12{own}345", own) == -12.345e-3
    with pytest.raises(InputError, match="two ways") as refusal:
        TARGET.read(f"−12{other}345 um", own)
    assert refusal.value.remedy == f"type -12345 or -12{own}345"


@given(st.floats(-100, 100), st.integers(-12, 0))
def test_a_length_that_the_page_writes_it_reads(digits, power):
    value = digits * 10.0**power
    assert TARGET.read(TARGET.words(value), ".") == pytest.approx(value, rel=1e-8, abs=1e-300)


def test_a_steps_sign_and_its_button_must_agree():
    asked = [("5", "+"), ("5", "-"), ("−5", "-"), ("−5", None), ("+5", None)]
    assert [step_m(text, ".", way) for text, way in asked] == [5e-6, -5e-6, -5e-6, -5e-6, 5e-6]
    for text, way in (("−5", "+"), ("+5", "-")):
        with pytest.raises(InputError, match="opposite ways"):
            step_m(text, ".", way)


@pytest.mark.browser
@pytest.mark.parametrize(("locale", "own", "other"), [("en-US", ".", ","), ("de-DE", ",", ".")])
def test_each_field_typed_key_by_key(new_page, locale, own, other):
    page = new_page(locale=locale)
    message = page.locator("#message")

    def enter(field, text, reading, answer):
        type_into(page, f"#{field}", text)
        expect(page.locator(f"output[for={field}]")).to_have_text(reading)
        expect(page.locator("#move")).to_be_enabled()
        page.keyboard.press("Enter")
        expect(message).to_contain_text(answer)

    def true_m():
        axis.wait(0.5)
        return pytest.approx(plant(axis).truth()["position_m"], abs=2e-8)

    spec = {"criterion": 2.125, "method": "exact"}
    with served({"loop.rate": "5 kHz", "controller.spec": spec}) as (axis, url):
        axis.enable()
        page.goto(url)
        expect(page.locator("output[for=criterion]")).to_have_text("= 2.125 %")
        for text, reading, meant_m in [
            ("0,01 mm", "10 µm", 1e-5),
            ("1,5", "1.5 mm", 1.5e-3),
            ("10um", "10 µm", 1e-5),
            ("−5", "−5 mm", -5e-3),
            (f"1{own}250", "1.25 mm", 1.25e-3),
        ]:
            enter("target", text, f"= {reading}", f"Arrived at {reading}.")
            assert true_m() == meant_m
        for field, text in [("target", f"1{other}000"), ("target", "1 5"), ("size", "10 ms")]:
            enter(field, text, "not understood", f"“{text}”")
            assert true_m() == 1.25e-3

        enter("size", "0,01 mm", "= 10 µm", "Captured step 1, of 10 µm")
        assert true_m() == 1.26e-3
        enter("size", "−1,5", "= −1.5 µm", "Captured step 2")
        press(page, "Step forward", "opposite ways")
        assert true_m() == 1.2585e-3

        type_into(page, "#settling", "0,08 s")
        enter("criterion", "1,5 %", "= 1.5 %", "new gains")
        enter("settling", "50 mm", "not understood", "“50 mm”")
        spec = axis.config.controller.spec
        assert (spec.settling_time, spec.criterion) == (0.08, 1.5)

        page.select_option("#trigger-channel", "output_v")
        type_into(page, "#trigger-level", "−2,5mV")
        type_into(page, "#trigger-before", "12,5")
        page.click("#arm")
        expect(page.locator("#arm")).to_have_attribute("aria-pressed", "true")
        trigger = page.request.get(f"{url}api/frame").json()["trigger"]
        assert (trigger["level"], trigger["before"]) == (-2.5e-3, 0.125)
