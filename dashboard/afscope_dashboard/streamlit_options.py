"""Streamlit's settings. They are ours or its defaults, whatever the user has set up for other apps."""

import os
from typing import Any

from streamlit import config, env_util, net_util
from streamlit.web import bootstrap

from afscope.cli.output import say
from afscope.core import limits
from afscope.figures import style

_OPTIONS = {
    "server.headless": True,
    "server.showEmailPrompt": False,
    "server.baseUrlPath": "",
    "server.enableCORS": True,
    "server.corsAllowedOrigins": [],
    "server.enableXsrfProtection": True,
    "server.enableStaticServing": False,
    "server.enableAgentApi": False,
    "server.scriptHealthCheckEnabled": False,
    "secrets.files": [],
    "server.fileWatcherType": "none",
    "server.maxUploadSize": limits.MAX_UPLOAD_BYTES >> 20,
    "browser.gatherUsageStats": False,
    "logger.hideWelcomeMessage": True,
    "logger.enableRich": False,
    "client.showErrorDetails": "type",
    "logger.level": "warning",
    "global.developmentMode": False,
    "client.toolbarMode": "viewer",
    "client.showErrorLinks": False,
    # Its own download does not defuse formulas.
    "client.disableDataExport": True,
    "runner.magicEnabled": False,
    "runner.postScriptGC": False,
    "theme.baseFontSize": 15,
    "theme.headingFontSizes": ["1.6rem", "1.35rem", "1.1rem", "1rem"],
    "theme.light.primaryColor": style.PRIMARY,
    "theme.dark.primaryColor": style.PRIMARY_ON_DARK,
}


def configure(host: str, port: int, loopback: bool) -> dict[str, Any]:
    """Set Streamlit up for this process.

    Args:
        host: The address to listen on.
        port: The port to listen on.
        loopback: Whether only this machine can reach `host`.

    Returns:
        The settings as flags, for `bootstrap.run`.
    """
    _ignore_own_files()
    _forbid_look_ups()
    # To find this out, Streamlit would look at the file of every module before it draws the first element.
    env_util.is_repl = lambda: False
    # A web page whose name is pointed at 127.0.0.1 must not reach this server. Beyond loopback, the token guards it.
    allowed = ["localhost", "127.0.0.1", "[::1]", host] if loopback else []
    options = _OPTIONS | {"server.address": host, "server.port": port, "server.allowedHosts": allowed}
    flags = {name.replace(".", "_"): value for name, value in options.items()}
    bootstrap.load_config_options(flags)
    return flags


def _ignore_own_files() -> None:
    """Flags cannot unset what a file sets, such as a certificate, or a theme or font that is loaded from the web."""
    for file in dict.fromkeys(config.get_config_files("config.toml")):
        if os.access(file, os.R_OK):
            say(f"note: afscope sets Streamlit up itself, and does not use {file}")
    config.get_config_files = _no_files


def _no_files(file_name: str) -> list[str]:
    return []


def _forbid_look_ups() -> None:
    """Streamlit compares a foreign origin with this machine's addresses, and asks the internet for them."""
    net_util.get_external_ip = net_util.get_internal_ip = lambda: None  # type: ignore[assignment]
