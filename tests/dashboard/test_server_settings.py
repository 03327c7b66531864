"""The server keeps its promises whatever the user has set up for other Streamlit apps."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection

from factories import write

# Stand-ins for the look-ups are in place before the server starts, so a failing test sends nothing either.
STUBBED_SERVER = """
from streamlit import net_util
net_util.get_external_ip = net_util.get_internal_ip = lambda: print("looked up", flush=True)
from afscope_dashboard.launch import main
main()
"""
OWN_SETTINGS = """
[server]
enableCORS = false
corsAllowedOrigins = ["http://elsewhere.invalid"]
baseUrlPath = "other-app"
sslCertFile = "absent.pem"
[browser]
serverAddress = "elsewhere.invalid"
[theme]
base = "absent.toml"
"""
HANDSHAKE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


def status(port, path, **headers):
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request("GET", path, headers=headers)
        with connection.getresponse() as response:
            return response.status


def test_own_settings_are_not_inherited_and_no_address_is_looked_up(tmp_path):
    write(tmp_path / ".streamlit" / "config.toml", OWN_SETTINGS)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    own = {"HOME": str(tmp_path), "STREAMLIT_SERVER_ENABLE_CORS": "false", "STREAMLIT_SERVER_BASE_URL_PATH": "other"}
    command = [sys.executable, "-c", STUBBED_SERVER, f"--port={port}", "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ | own, **pipes) as server:
        try:
            assert f"http://127.0.0.1:{port}/ " in server.stdout.readline()
            assert status(port, "/") == 200
            origins = (f"http://127.0.0.1:{port}", "http://elsewhere.invalid")
            assert [status(port, "/_stcore/stream", Origin=origin, **HANDSHAKE) for origin in origins] == [101, 403]
            server.send_signal(signal.SIGINT)
            printed, said = server.communicate(timeout=60)
        finally:
            server.kill()
    assert (server.returncode, "looked up" in printed, "Traceback" in said) == (0, False, False)
    assert f"does not use {tmp_path / '.streamlit' / 'config.toml'}" in said
