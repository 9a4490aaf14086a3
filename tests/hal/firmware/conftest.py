import ctypes

import pytest

from tests.hal.firmware.boards import HostBoard, compile_on_host, cross_compile
from tests.hal.firmware.nucleo import Nucleo


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    output = tmp_path_factory.mktemp("firmware") / "core.so"
    return ctypes.CDLL(compile_on_host("host_board.c", output, "-O2", "-shared", "-fPIC"))


@pytest.fixture(scope="session")
def image(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nucleo")
    build = cross_compile(folder)
    assert build.returncode == 0, build.stderr
    return (folder / "settle.bin").read_bytes()


@pytest.fixture(params=["host", "nucleo"])
def board(request):
    if request.param == "host":
        return HostBoard.start(request.getfixturevalue("library"))
    return Nucleo(request.getfixturevalue("image"))
