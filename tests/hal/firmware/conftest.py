import ctypes

import pytest

from tests.hal.firmware.boards import BOARD, HostBoard, built_image, compile_on_host
from tests.hal.firmware.nucleo import Nucleo


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    output = tmp_path_factory.mktemp("firmware") / "core.so"
    return ctypes.CDLL(compile_on_host(BOARD, output, "-O2", "-shared", "-fPIC"))


@pytest.fixture(scope="session")
def image(tmp_path_factory):
    return built_image(tmp_path_factory.mktemp("nucleo"), "BAUD=1000000")


@pytest.fixture(scope="session")
def fast_image(tmp_path_factory):
    return built_image(tmp_path_factory.mktemp("ft232h"), "LINK=ft232h")


@pytest.fixture(scope="session")
def marked_image(tmp_path_factory):
    marks = "NEGATIVE_LIMIT=low", "POSITIVE_LIMIT=high", "HOME_SWITCH=low", "INDEX=high"
    return built_image(tmp_path_factory.mktemp("marked"), "LINK=ft232h", *marks)


@pytest.fixture(params=["host", "stlink", "ft232h"])
def board(request):
    if request.param == "host":
        return HostBoard.start(request.getfixturevalue("library"))
    image = request.getfixturevalue("image" if request.param == "stlink" else "fast_image")
    return Nucleo(image, link=request.param)
