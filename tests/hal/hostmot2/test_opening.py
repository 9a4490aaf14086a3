"""What is refused before enabling, and the way to a real card's memory through sysfs."""

import errno
import os
import socket
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from controller import SettleError, load_config
from controller.experiments.doctor.mesa import check_cards
from hal.contract import Bench
from hal.contract_bench import Harness
from hal.errors import DeviceError
from hal.system import files, network
from sim.hil.hostmot2 import models
from tests.hal.hostmot2.cards import ON_ETHERNET, ON_PCI, CardBench, cycling
from tests.sim.hil.benches import LIMITS
from tests.support import ROOT

SLOT = "0000:05:00.0"
FOLDER = f"/sys/bus/pci/devices/{SLOT}"


def at(address, **coil):
    bench = Bench()
    bench.encoder = {"driver": "hostmot2", "address": address, "resolution": "50 nm"}
    bench.coil = {"driver": "hostmot2", "address": address, **coil}
    return bench


def refusal(bench):
    harness = Harness(bench)
    with pytest.raises(DeviceError) as raised:
        harness.open()
    harness.close()
    assert raised.value.remedy
    return str(raised.value)


@pytest.fixture
def slot(machine):
    """A 5I24 in sysfs, whose registers are a plain file."""
    machine.write(
        {f"{FOLDER}/vendor": "0x2718", f"{FOLDER}/device": "0x5124", f"{FOLDER}/enable": 0}
    )
    words = np.memmap(files.path(f"{FOLDER}/resource0"), "<u4", "w+", shape=1 << 14)
    model = models.MODELS[ON_PCI]
    modules = {tag: entry for tag, entry in model.modules.items() if tag != models.EMULATION}
    for address, content in models.description(replace(model, modules=modules)).items():
        words[address // 4 :][: len(content) // 4] = np.frombuffer(content, "<u4")
    return words


def test_a_real_slot_is_enabled_mapped_and_written_in_place(slot):
    with cycling(at("05:00.0", daughter_card="7i48"), powered=True) as harness:
        assert (files.text(f"{FOLDER}/enable"), harness.coil.simulated) == ("1", False)
        harness.code = -1024
        slot[0x3500 // 4] = 0x1234FFFE
        harness.cycle_until(lambda: harness.samples and harness.samples[-1][0] == -2, "the count")
        # The firmware's register map: sign and size, 0x33 for a 7I48, the cookie, and 50 ms.
        expected = {0x4000: 0x84000000, 0x4100: 0x33, 0x4400: 1, 0xE00: 0x5A << 24, 0xC00: 1666666}
        assert {address: slot[address // 4] for address in expected} == expected
    assert (slot[0x4000 // 4], slot[0x4400 // 4]) == (0, 0)


@pytest.mark.parametrize(
    ("address", "changes", "words"),
    [
        ("0000:06:00.0", {}, f"is an empty slot.*use {SLOT} \\(5I24\\)"),
        (SLOT, {f"{FOLDER}/vendor": "0x8086"}, "is another device.*this PC has none"),
        (SLOT, {f"{FOLDER}/driver": ""}, "holds the card"),
        (SLOT, {f"{FOLDER}/resource0": ""}, "cannot be mapped"),
        (SLOT, {f"{FOLDER}/resource0": "x" * 2**16}, "does not run HostMot2"),
        ("/dev/null", {}, "not the memory of an emulated card"),
    ],
)
def test_a_wrong_device_is_refused(slot, machine, address, changes, words):
    machine.write(changes)
    with pytest.raises(DeviceError, match=f"(?s){words}"):
        Harness(at(address, daughter_card="7i48")).open()


def test_no_permission_names_the_rule(slot, monkeypatch):
    def deny(path, *_flags):
        raise PermissionError(errno.EACCES, "Permission denied", str(path))

    monkeypatch.setattr(os, "open", deny)
    assert "resource0" in (text := refusal(at(SLOT, daughter_card="7i48")))
    assert "udev rule" in text


@pytest.mark.parametrize(("address", "word"), [(0x400, 7), (0x404, 0xFFF0), (0x420, 999)])
def test_a_damaged_table_is_refused_before_any_write(slot, address, word):
    slot[address // 4] = word
    before = slot.copy()
    assert "makes no sense" in refusal(at(SLOT, daughter_card="7i48"))
    assert np.array_equal(slot, before)


@pytest.mark.parametrize("listens", [True, False])
def test_no_answer(listens, monkeypatch):
    monkeypatch.setattr("hal.hostmot2.ethernet._WAITS_S", [0.002] * 5)
    with socket.socket(type=socket.SOCK_DGRAM) as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = "{}:{}".format(*deaf.getsockname())
        if not listens:
            deaf.connect(deaf.getsockname())  # It keeps the port, and refuses all others.
        text = refusal(at(address))
    assert f"the card at {address} does not answer" in text
    assert ("refused" in text) != listens


@pytest.mark.parametrize(
    ("entry", "tag", "words"),
    [
        (0x440, 0x7F, "has no watchdog"),
        (0x440 + 5 * 12, 0x7F, "has no PWM generator"),
        (0x440 + 3 * 12, 0x7F, "has no encoder counter"),
        (0x440 + 5 * 12, 0x0906, "has version 9 of the PWM generator"),
    ],
)
def test_a_missing_module_is_named(entry, tag, words):
    with CardBench(ON_ETHERNET) as bench:
        bench.card.registers[entry // 4] = bench.card.registers[entry // 4] & 0xFFFF0000 | tag
        assert words in refusal(bench)
        assert bench.written == []


@pytest.mark.parametrize(
    ("model", "block", "keys", "words"),
    [
        (ON_ETHERNET, "coil", {"channel": 6}, "use one of: 0, 1, 2, 3, 4, 5"),
        (ON_ETHERNET, "encoder", {"channel": 6}, "no such counter"),
        (ON_ETHERNET, "coil", {"daughter_card": "7i48"}, "is its own"),
        (ON_ETHERNET, "encoder", {"switches": {"home": {"input": 16}}}, "use 0 to 15"),
        (ON_ETHERNET, "encoder", {"switches": {"home": {"pin": 8}}}, "not a free pin"),
        (ON_ETHERNET, "encoder", {"sample_rate": "25 MHz"}, "use 16 MHz or less"),
        (ON_ETHERNET, "coil", {"watchdog": "1 s"}, "state it once"),
        (ON_PCI, "coil", {"daughter_card": None}, "state coil.daughter_card"),
        (ON_PCI, "coil", {"daughter_card": "7i33"}, "is for another card"),
        ("5I24+7I33", "coil", {"daughter_card": "7i48"}, "is for another card"),
        (ON_PCI, "encoder", {"switches": {"home": {"input": 0}}}, "no isolated inputs"),
    ],
)
def test_a_config_that_does_not_fit_the_card(model, block, keys, words):
    with CardBench(model) as bench:
        getattr(bench, block).update(keys)
        assert words in refusal(bench)
        assert bench.truth()["enablings"] == 0


@pytest.mark.parametrize(
    ("watchdog", "rate_hz", "words"),
    [("30 s", 1e3, "use 21 s or less"), ("2 ms", 1e3, "would fire"), ("1 s", 200, "wrap unseen")],
)
def test_times_that_the_card_cannot_keep(watchdog, rate_hz, words):
    with CardBench(ON_ETHERNET) as bench:
        bench.rate_hz, bench.encoder["watchdog"], bench.coil["watchdog"] = (
            rate_hz,
            watchdog,
            watchdog,
        )
        assert words in refusal(bench)


@pytest.mark.parametrize(
    "address", [None, "", "card.local", "0.0.0.0", "224.0.0.1", "255.255.255.255", "127.0.0.1:x"]
)
def test_the_address_has_no_default_and_names_one_card(address):
    encoder = {"driver": "hostmot2", "resolution": "50 nm"}
    encoder |= {} if address is None else {"address": address}
    with pytest.raises(SettleError, match=r"encoder\.address"):
        load_config(None, {"encoder": encoder, "limits": LIMITS})


def test_the_template_names_no_network_address_and_its_refusal_names_the_slot(slot):
    config = load_config(ROOT / "configs/rig-hostmot2.yaml")
    assert list(check_cards(config)) == []
    assert f"use {SLOT}" in refusal(at(config.coil.address, daughter_card="7i48"))


def test_a_wrong_slot_reaches_the_user_in_words(slot, cli):
    result = cli("step", ROOT / "configs/rig-hostmot2.yaml", "--clock", "virtual", "--yes")
    assert (result.code, f"Remedy: use {SLOT} (5I24)" in result.err) == (2, True)


def test_doctor_describes_the_card_and_its_port_and_writes_nothing():
    with CardBench(ON_ETHERNET) as bench:
        port, card = check_cards(bench.config())
        assert bench.written == []
    assert (port.check, port.status, card.check, card.status) == ("network", "ok", "card", "ok")
    assert "7I97T" in card.found
    assert "6 multiplexed counters at 100 MHz, 6 outputs at 200 MHz" in card.found


@pytest.mark.parametrize(
    ("contents", "held_us", "status", "words"),
    [
        ({}, 0, "ok", "holds nothing back"),
        ({}, None, "unknown", "does not say"),
        ({}, 3, "warn", "ethtool -C eth1 rx-usecs 0"),
        ({"/sys/class/net/eth1/carrier": 0}, 0, "fail", "has no link"),
        ({"/sys/class/net/eth1/wireless/x": ""}, 0, "warn", "is wireless"),
        ({"/proc/net/route": "Iface\neth1\t00000000\t0100000A"}, 0, "warn", "other traffic"),
        ({"/sys/devices/pci0/usb2/2-1/x": ""}, 0, "warn", "is on USB"),
    ],
)
def test_the_check_of_a_port(machine, monkeypatch, contents, held_us, status, words):
    machine.write({"/sys/class/net/eth1/carrier": 1, **contents})
    if "USB" in words:
        Path(files.path("/sys/class/net/eth1/device")).symlink_to("../../../devices/pci0/usb2/2-1")
    monkeypatch.setattr(network, "coalescing_us", lambda _name: held_us)
    finding = network.check_port("eth1", "the card")
    assert finding.status == status
    assert words in f"{finding.found} {finding.fix}"
