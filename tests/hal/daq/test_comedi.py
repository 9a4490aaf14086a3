import ctypes
import errno

import pytest

import controller
from hal.contract_bench import Harness
from hal.daq.comedi import card as comedi_card
from hal.errors import DeviceError
from tests.hal.daq.cards import COILS, CardBench, cycled, lockstep_step, rig_config, stand_in

FIXED_PINS = {"encoder.a": None, "encoder.b": None}
LOW = {"coil.enable.active_low": True}


@pytest.fixture
def card():
    with stand_in("comedi") as card:
        yield card
    assert card.handles == 0


def config(overrides=None):
    return rig_config("comedi", "comedi", overrides)


def coil(card, **options):
    return Harness(CardBench(card, None, {**COILS["comedi"], **options}))


@pytest.mark.parametrize(
    ("model", "overrides", "reason", "remedy"),
    [
        ("pci-6251", {"encoder.device": "/dev/comedi7"}, "comedi7.*No such file", "kernel module"),
        ("pci-6251", {"encoder.b": None}, "needs encoder.a and encoder.b", "`a: 8`"),
        ("pci-6251", {"encoder.b": 8}, "two different", "`a: 8`"),
        ("pci-6251", {"encoder.channel": 1}, "load register", "encoder.subdevice"),
        ("pci-6251", {"encoder.subdevice": 1}, "subdevice = 1 is no counter", "11, 12"),
        ("pci-6251", {"encoder.subdevice": 13}, "only 4 bits", "first counter"),
        ("pci-6251", {"coil.subdevice": 0}, "subdevice = 0 is no analog output", "one of: 1"),
        ("pci-6251", {"coil.channel": 2}, "coil.channel = 2 is not on", "0 to 1"),
        ("pci-6251", {"coil.range": "12 V"}, "coil.range = 12 V", "lower it"),
        ("pci-6052e", {}, "comedi_set_other_source failed", "M-series"),
        ("PCI-6602", {}, "has no analog output", "a card that has one"),
        ("s626", LOW, "inputs of .* are fixed", "remove encoder.a"),
        ("s626", {**FIXED_PINS, **LOW, "encoder.channel": 6}, "channel = 6 is not on", "0 to 5"),
    ],
)
def test_what_the_card_cannot_do_is_refused_with_the_amplifier_off(
    card, model, overrides, reason, remedy
):
    card.model, card.line_active_low = model.encode(), model == "s626"
    card.leave_live()
    with pytest.raises(DeviceError, match=reason) as error:
        lockstep_step(card, config(overrides))
    assert remedy in error.value.remedy
    assert not card.enabled
    assert card.enablings == 0


def test_a_wrong_enable_line_does_not_keep_the_output_from_being_zeroed(card):
    card.leave_live()
    with pytest.raises(DeviceError, match=r"coil\.enable\.channel = 8 is not on"):
        lockstep_step(card, config({"coil.enable.channel": 8}))
    assert abs(card.volts) < 2e-4


def test_a_card_with_no_known_counter_names_those_that_are(card):
    card.model = b"comedi_test"
    with pytest.raises(DeviceError, match="ni_pcimio, ni_660x, s526, s626"):
        lockstep_step(card, config({"coil.enable": None}))


def test_no_permission_names_the_group(card):
    card.fail("comedi_open", errno.EACCES)
    with pytest.raises(DeviceError, match=r"(?s)Permission denied.*iocard"):
        lockstep_step(card, config())


def test_a_card_that_another_program_has_locked_is_refused(card):
    card.held_by_other = True
    with pytest.raises(DeviceError, match="close the program that holds the card"):
        lockstep_step(card, config())


def test_the_output_is_locked_against_other_programs(card):
    other = comedi_card.Card("/dev/comedi0")
    with cycled(coil(card)), pytest.raises(DeviceError, match="Permission denied"):
        other.call("comedi_data_write", 1, 0, 0, 0, 0)
    other.close()


@pytest.mark.parametrize("active_low", [False, True])
def test_taking_the_enable_line_never_pulses_it(card, active_low):
    card.line_active_low, card.line_level = active_low, not active_low
    with cycled(coil(card, enable={"channel": 1, "active_low": active_low})):
        assert card.line_driven
    assert card.enablings == 0


def test_a_626_enables_by_pulling_its_pin_low(card):
    card.model, card.line_active_low = b"s626", True
    with cycled(coil(card, enable={"channel": 1, "active_low": True})) as rig:
        assert (card.line_level, card.enablings) == (1, 0)
        rig.stop()
        rig.start(powered=True)
        assert card.line_level == 0
    assert card.line_level == 1


def test_a_626_refuses_a_line_that_its_own_pull_up_would_enable(card):
    card.model, card.volts = b"s626", 5.0
    with pytest.raises(DeviceError, match=r"coil\.enable\.active_low = false") as error:
        lockstep_step(card, config(FIXED_PINS))
    assert "active_low: true" in error.value.remedy
    assert card.volts == 0
    assert not card.line_driven, "the wiring is in doubt, so either level may enable"


def test_an_enable_line_that_will_not_go_off_is_refused(card):
    card.leave_live()
    card.line_stuck = True
    with pytest.raises(DeviceError, match="reads 1 after 0 was written"):
        lockstep_step(card, config())


@pytest.mark.parametrize("pin", ["encoder.a", "encoder.b"])
def test_a_counter_on_the_wrong_pins_trips(card, pin):
    run = lockstep_step(card, config({pin: 3}))
    assert run.stop_reason == "encoder_frozen"
    assert card.safe


def test_an_amplifier_without_an_enable_line_is_left_at_zero(card):
    card.line_wired = False
    run = lockstep_step(card, config({"coil.enable": None}), duration=0.01)
    assert run.stop_reason == "completed"
    assert abs(card.volts) < 2e-4


@pytest.mark.parametrize(
    ("offset_v", "file", "used"), [(0.03, True, True), (0.03, False, False), (3.0, True, False)]
)
def test_only_a_plausible_software_calibration_is_used(card, offset_v, file, used):
    card.dac_offset_v, card.calibration_file = offset_v, file
    with cycled(coil(card)) as rig:
        assert rig.coil.report()["software_calibration"] == used
        assert card.volts == pytest.approx(0 if used else offset_v, abs=2e-4)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("coil.device", "a\0b"),
        ("coil.channel", -1),
        ("coil.enable", 3),
        ("encoder.a", 16),
        ("encoder.library", "libother.so"),
    ],
)
def test_bad_keys_are_named(key, value):
    with pytest.raises(controller.InputError, match=f"{key} = "):
        config({key: value})


def test_a_missing_library_says_what_to_install(monkeypatch):
    monkeypatch.setattr(comedi_card, "SONAME", "libcomedi-absent.so.0")
    with pytest.raises(DeviceError, match=r"(?s)libcomedi-absent.*apt install libcomedi0"):
        controller.step(config(), clock="virtual", save=False)


def test_the_real_library_has_every_function_and_words_a_file_that_is_no_card(tmp_path):
    try:
        ctypes.CDLL(comedi_card.SONAME)
    except OSError:
        pytest.skip("needs libcomedi0")
    (tmp_path / "plain").write_text("kept")
    with pytest.raises(DeviceError, match="plain does not open as a Comedi card: Inappropriate"):
        comedi_card.Card(str(tmp_path / "plain"))
    assert (tmp_path / "plain").read_text() == "kept"
