import codecs
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import InputError, load_config
from controller.config.templates import template_text
from hal.units import format_quantity, parse_quantity
from tests.support import ROOT

CLEAN = """\
# A stage with a 10 µm step
loop: {rate: 20000}
controller:
  law: smc
  spec: {settling_time: 0.2, criterion: 2}
encoder:
  resolution: 0.00001
  invert: true
"""
TYPED = """\
# A stage with a 10 µm step
loop: {rate: 2e4}
controller:
  law: SMC
  spec: {settling_time: 200ms, criterion: 2%}
encoder:
  resolution: 10µm
  invert: Yes
sim:
  # load: 1 N
"""
SAVED = {
    "utf-8": TYPED.encode(),
    "bom": TYPED.encode("utf-8-sig"),
    "utf-16": TYPED.encode("utf-16"),
    "utf-16-be": codecs.BOM_UTF16_BE + TYPED.encode("utf-16-be"),
    "utf-16 without a mark": TYPED.encode("utf-16-le"),
    "cp1252": TYPED.encode("cp1252"),
    "crlf": TYPED.replace("\n", "\r\n").encode(),
    "cr": TYPED.replace("\n", "\r").encode(),
    "greek mu": TYPED.replace("µ", "μ").encode(),
    "no-break space": TYPED.replace("200ms", "200\u00a0ms").encode(),
    "document marks": f"---\n{TYPED}...\n".encode(),
    "no last newline": TYPED.rstrip().encode(),
}


def read(content):
    Path("rig.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_config("rig.yaml")


@pytest.mark.parametrize("how", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(how):
    config = read(SAVED[how])
    assert config == read(CLEAN)
    assert (config.loop.rate, config.encoder.resolution) == (20_000, 1e-5)


def test_the_starter_holds_the_defaults(cli):
    assert read(template_text()) == load_config()
    assert not cli("design", "rig.yaml").err


@pytest.mark.parametrize("text", ["", " \n\n", "\ufeff", "# no\n", "{}", "---\n# to do\n...\n"])
def test_an_empty_config_says_so(cli, text):
    with pytest.warns(UserWarning, match=r"rig\.yaml is empty"):
        assert read(text) == load_config()
    assert cli("design", "rig.yaml").err.startswith("Note: rig.yaml is empty")


COMMENTS = {
    "shift_jis": "質量を表示する",  # The second byte of 表 is a backslash.
    "euc_jp": "質量を表示する",
    "iso2022_jp": "質量を表示する",
    "gbk": "滑块的质量亐",
    "big5": "滑塊的質量",
    "euc_kr": "슬라이더 질량",
    "cp1251": "масса ползуна Ѓ",
    "koi8_r": "масса ползуна",
    "cp850": "Maße für Öl",
}


@pytest.mark.parametrize("encoding", COMMENTS)
def test_comments_in_any_encoding_are_read_past_and_written_back(cli, encoding):
    has_mu = encoding in ("shift_jis", "euc_jp", "gbk", "euc_kr")
    words, unit = COMMENTS[encoding], "μm" if has_mu else "um"
    text = f"# {words}\nplant:\n  mass: 4 kg  # {words}\nencoder:\n  resolution: 0.01 {unit}\n"
    config = read(text.encode(encoding))
    assert (config.plant.mass, config.encoder.resolution) == (4, 1e-8)
    assert cli("design", "rig.yaml", "-o", "rig.yaml").code == 0
    assert Path("rig.yaml").read_bytes().decode(encoding).startswith(text)


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", ""),
        ("cp1252", "Größe des Läufers, für 10 µm"),
        ("cp1252", "réglé à la main"),
        ("shift_jis", "分解能"),
        ("gbk", "分辨率"),
    ],
)
@pytest.mark.parametrize("end", [b"", b"\x1a"])
def test_signs_in_values_are_read_among_many_lines_of_ascii(encoding, words, end):
    micro = "µ" if encoding == "cp1252" else "μ"
    text = "# The values below were measured on the bench.\n" * 40 + (
        f"# {words}\nencoder:\n  resolution: 0.5 {micro}m\nlimits:\n  travel: ±5 mm\n"
    )
    config = read(text.encode(encoding) + end)
    assert (config.encoder.resolution, config.limits.travel) == (5e-7, (-5e-3, 5e-3))


def test_a_sign_in_an_encoding_that_is_not_read_blames_the_encoding():
    with pytest.raises(InputError, match=r"rig\.yaml:3: encoder\.resolution") as refusal:
        read("# 滑塊的質量\nencoder:\n  resolution: 0.01 μm\n".encode("big5"))
    assert "save it as UTF-8" in refusal.value.remedy
    with pytest.raises(InputError) as refusal:
        read("plant:\n  mass: 3 ms  # Läufer\n".encode("cp1252"))
    assert "UTF-8" not in refusal.value.remedy


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("plant:\n\xa0\xa0mass: 4\n", "2: column 1 holds a non-breaking space"),
        ("plant:\n  mass:\xa04\n  delay: 0\n", "2: column 8 holds a non-breaking space"),
        ("plant:\n  mass: 4\xa0kg\n  delay:\xa00\n", "3: column 9 holds a non-breaking space"),
        ("loop:\xa0{rate: 2e4}\n", "1: column 6 holds a non-breaking space"),
        ("plant:\n  mass: 4 \xa0# weighed\n", "2: column 11 holds a non-breaking space"),
        ("plant:\n\u3000mass: 4\n", "2: column 1 holds an ideographic space"),
        ("plant\uff1a\n  mass: 4\n", "1: column 6 holds a fullwidth colon"),
        ("plant:\n  mass\u200b: 4\n", "2: column 7 holds a zero width space"),
        ("sim:\n  load: \u20131 N\n", "2: column 9 holds an en dash"),
        ("controller:\n  law: \u201csmc\u201d\n", "2: column 8 holds a left double quotation"),
        ("plant:\n  mass: -4\xa0kg\n", "2: plant.mass = .* is out of range"),
    ],
)
def test_a_character_that_only_looks_right_is_named_if_it_is_the_cause(text, cause):
    with pytest.raises(InputError, match=f"rig.yaml:{cause}"):
        read(text)


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda p: p.name)
def test_each_shipped_config_has_a_stable_design(cli, path):
    assert cli("design", path, "--json").json["phase_margin_deg"] > 30


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("plant:\n  mas: 3 kg\n", ["rig.yaml:2", "plant.mas", "3 kg", "mass"]),
        ("\nlimts: {output: 1}\n", ["rig.yaml:2", "limts", "limits"]),
        ("settling_time: 0.2\n", ["rig.yaml:1", "controller.spec.settling_time"]),
        ("limits: {output: 1}\nloop: {}\nlimits: {}\n", ["rig.yaml:3", "limits", "line 1"]),
        ("plant:\n  mass: 3 ms\n", ["rig.yaml:2", "plant.mass", "3 ms", "kg"]),
        ("plant:\n  mass: .nan\n", ["rig.yaml:2", "plant.mass", ".nan"]),
        ("plant:\n  mass: 1e999\n", ["rig.yaml:2", "finite"]),
        ("plant:\n  mass: -3\n", ["rig.yaml:2", "-3", "at least"]),
        ("plant:\n  mass: 1,5\n", ["rig.yaml:2", "1,5", "decimal point"]),
        ("plant: {mass: 1,5}\n", ["rig.yaml:1", "decimal point"]),
        ("plant:\n  mass:\n", ["rig.yaml:2", "plant.mass", "empty"]),
        ("plant: {mass:3}\n", ["rig.yaml:1", "space after the colon"]),
        ("plant:\n\tmass: 3\n", ["rig.yaml:2", "tabs"]),
        ("loop: {rate: 40 mHz}\n", ["loop.rate", "mHz"]),
        ("controller: {law: pid}\n", ["controller.law", "pid", "ipd"]),
        ("controller: {spec: {criterion: 0.05}}\n", ["criterion", "0.05"]),
        ("controller: {spec: {criterion: 1}}\n", ["criterion", "method: exact"]),
        ("controller: {law: smc, gains: {kp: 1}}\n", ["controller.gains.kp", "settle design"]),
        ("encoder: {driver: seriel}\n", ["encoder.driver", "serial"]),
        ("limits: {travel: [5 mm, -5 mm]}\n", ["limits.travel", "[low, high]"]),
        ("sim: {faults: [{kind: frozen}]}\n", ["sim.faults.0.kind", "encoder_frozen"]),
        ("format: 2\n", ["format", "upgrade"]),
        ("loop: {}\n---\nplant: {}\n", ["rig.yaml:2", "second document"]),
        ("a: &a [1]\nb: *a\n", ["rig.yaml:2", "aliases"]),
        ("plant: !!python/object:os.system {}\n", ["rig.yaml:1", "tags"]),
        ("just words\n", ["rig.yaml:1", "key: value"]),
        pytest.param("a: " + "[" * 5000, ["8 levels"], id="deep"),
        pytest.param("a: [" + "1," * 5000 + "]", ["2000 values"], id="wide"),
        pytest.param("#" * 200_000, ["128 KiB"], id="large"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_remedy(cli, text, parts):
    Path("rig.yaml").write_text(text)
    result = cli("step", "rig.yaml", "--json")
    assert result.code == 2
    assert result.json["remedy"]
    for part in ["rig.yaml", *parts]:
        assert part in result.err


@pytest.mark.parametrize("path", ["missing.yaml", ".", "/dev/zero"])
def test_what_is_no_config_file_is_refused(cli, path):
    result = cli("design", path)
    assert result.code == 2
    assert path in result.err


def test_set_overrides_the_file(cli):
    read(CLEAN)
    result = cli("design", "rig.yaml", "--set", "controller.spec.settling_time=0.4s", "--json")
    assert result.json["gains"]["ki"] == pytest.approx(7)


@pytest.mark.parametrize(
    "assignment", ["plant.mass", "plant.mas=3", "plant.mas=null", "plant.mass=3V", "a.b=[", "=1"]
)
def test_a_bad_override_is_named(cli, assignment):
    result = cli("design", "--set", assignment)
    assert result.code == 2
    assert "--set" in result.err


def test_a_files_text_cannot_steer_the_terminal(cli):
    Path("rig.yaml").write_text('"\\e[2J": "\\e]0;title\\a"\n')
    assert "\x1b" not in cli("design", "rig.yaml").err


@given(st.one_of(st.binary(max_size=60), st.text("ab:{}[],-&*!|>'\"#?%. \n\t1", max_size=30)))
def test_any_file_is_read_or_refused(content):
    try:
        config = read(content)
    except InputError as error:
        assert "rig.yaml" in error.reason  # noqa: PT017
    else:
        assert config == load_config()


@given(st.floats(1e-9, 1e3), st.sampled_from([("m", "length"), ("s", "time")]))
def test_a_printed_quantity_reads_back(value, unit_and_kind):
    unit, kind = unit_and_kind
    assert parse_quantity(format_quantity(value, unit, 9), kind) == pytest.approx(value, rel=1e-8)


def test_numpy_values_are_read_and_a_bare_mapping_is_explained():
    assert load_config(None, {"limits.output": np.array([-1, 2.0])}).limits.output == (-1, 2)
    with pytest.raises(InputError, match="not a dict"):
        load_config({"loop": {"rate": 1000}})
