"""Starting the viewer's server."""

import ipaddress
import socket
from collections.abc import Callable

from townmet.archive.opening import Archive
from townmet.common.errors import InputError, TownmetError, require_extra
from townmet.common.files import PathLike, as_path
from townmet.settings.model import Settings


def serve(
    archive: PathLike,
    *,
    host: str = "127.0.0.1",
    port: int = 8000,
    on_start: Callable[[str], object] | None = None,
    settings: Settings | None = None,
) -> None:
    """Show an archive in the browser, until interrupted. It only reads, and has no login.

    Parameters
    ----------
    archive
        The folder that `run` wrote.
    host, port
        Where to listen. By default only this machine can connect. Port 0 takes a free one.
    on_start
        Called with the page's address, once the server listens.
    settings
        From `load_settings`, for `[about]` and `[viewer]`.

    Returns
    -------
    None

    Raises
    ------
    InputError
        If the folder is not an archive, or without the extra `web`.
    TownmetError
        If the port is in use.
    """
    require_extra("web", "fastapi", "uvicorn", "matplotlib")
    import uvicorn

    from townmet.viewer.app import application

    if not 0 <= port <= 65535:
        raise InputError(f"--port is {port}, but it should be from 0 to 65535.")
    Archive.open(archive)
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise TownmetError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Try another --port or --host."
        ) from None
    with listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        address, port = listener.getsockname()[:2]
        name = f"[{address}]" if ":" in address else address
        is_local = ipaddress.ip_address(address).is_loopback
        names = {name, host, "localhost", "127.0.0.1"} if is_local else None
        config = uvicorn.Config(
            application(as_path(archive).resolve(), names, settings),
            log_level="warning",
            server_header=False,
            timeout_graceful_shutdown=3,
        )
        if on_start:
            on_start(f"http://{name}:{port}/")
        uvicorn.Server(config).run([listener])
