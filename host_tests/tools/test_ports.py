import os
import select
import socket

import pytest

from umbus_tools.errors import CommandError, UsageError
from umbus_tools.ports import open_line


@pytest.fixture
def listener():
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield server, f"socket://127.0.0.1:{server.getsockname()[1]}"


def failure(port, kind=CommandError):
    with pytest.raises(kind) as caught, open_line(port, 2400):
        pass
    assert "\n" not in str(caught.value) and port in str(caught.value)
    return str(caught.value)


def test_a_missing_port_and_a_file_that_is_none(tmp_path):
    assert "plugged in" in failure(str(tmp_path / "ttyUSB0"))
    (tmp_path / "file").touch()
    assert "not a usable serial port" in failure(str(tmp_path / "file"))


@pytest.mark.parametrize(
    "port", ["socket://127.0.0.1", "socket://127.0.0.1:x", "socket://:1", "loop://"]
)
def test_a_malformed_url(port):
    assert "socket://HOST:PORT" in failure(port, UsageError)


def test_a_gateway_that_is_off():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        assert "cannot connect" in failure(f"socket://127.0.0.1:{unused.getsockname()[1]}")


def test_a_gateway_that_hangs_up(listener):
    server, url = listener
    with open_line(url, 2400) as line:
        with server.accept()[0] as peer:
            assert line.read() == b""
            line.write(b"\x10")
            assert peer.recv(9) == b"\x10"
        select.select([line], [], [], 5)
        with pytest.raises(CommandError, match="unplugged or closed"):
            line.read()


def test_a_serial_port_that_is_busy_and_then_unplugged():
    ours, theirs = os.openpty()
    port = os.ttyname(theirs)
    with open_line(port, 2400) as line:
        assert "in use" in failure(port)
        assert line.read() == b""
        os.close(ours)
        for use in (line.read, lambda: line.write(b"\x10"), lambda: line.configure(9600)):
            with pytest.raises(OSError, match="unplugged or closed"):
                use()
    os.close(theirs)
