import pytest

import controller
from tests.hal.ascii.support import RIG


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("encoder.preset", "coply", "use copley or qsb"),
        ("coil.preset", "qsb", "has no coil"),
        ("encoder.reply", "v", "write {count} once"),
        ("encoder.reply", "{count} {count}", "write {count} once"),
        ("encoder.reply", "v {position}", "write {count} once"),
        ("encoder.reply", "v {count:e}", "unknown number format"),
        ("encoder.reply", "{count:x}a", "could not be told apart"),
        ("encoder.request", "g {count}", "no braces"),
        ("encoder.request", "g\rr", "printable"),
        ("encoder.request", "µ", "ASCII"),
        ("encoder.request", "g" * 49, "up to 48"),
        ("encoder.request_end", "\\r", "in double quotes"),
        ("encoder.reply_end", "", "not a line end"),
        ("encoder.baud", 230400, "use 115200"),
        ("coil.request", "s {code:x}", "unknown number format"),
        ("coil.request", "s {code:03X}", "too wide"),
        ("coil.request", "s {code:04d}", "too wide"),
        ("coil.volts_per_code", "1 mV", "needs one scale"),
        ("coil.codes", [5, -5], "[lowest, highest]"),
        ("coil.codes", [0, 4095], "push both ways"),
        ("coil.disable", [], "no `disable`"),
    ],
)
def test_a_bad_value_is_refused_with_its_remedy(key, value, words):
    with pytest.raises(controller.InputError) as caught:
        controller.load_config(RIG, {key: value})
    assert key.partition(".")[0] in caught.value.reason
    assert words in str(caught.value)


def test_a_key_wins_over_the_preset_and_the_stored_config_loads_again(tmp_path):
    config = controller.load_config(RIG, {"encoder.request": "g r0x17", "coil.preset": "COPLEY"})
    assert (config.encoder.request, config.encoder.reply) == ("g r0x17", "v {count}")
    (tmp_path / "stored.yaml").write_text(config.model_dump_json())
    assert controller.load_config("stored.yaml").model_dump() == config.model_dump()
