"""Listening on this computer alone, until the user stops it."""

import errno
import os
import socket
import threading
import webbrowser
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

import uvicorn

from kermack.explorer.app import application
from kermack.explorer.workspace import Workspace
from kermack.support.errors import InputError

LOOPBACK = "127.0.0.1"
USUAL_PORT = 8642


def explore(model: str | os.PathLike[str] = "sir", *, port: int | None = None, browser: bool = True) -> None:
    """Serve the web page of a model, to this computer alone, until interrupted.

    Parameters
    ----------
    model : str or path, default "sir"
        A model's file, a saved fit, or a built-in name.
    port : int, optional
        Default: 8642, or any free port if that one is busy.
    browser : bool, default True
        Open the page in a browser. Its address is printed either way.

    Returns
    -------
    None
        After Ctrl-C, or a notebook's interrupt.

    Examples
    --------
    >>> import kermack as km
    >>> km.explore("sir", browser=False)  # doctest: +SKIP
    Kermack is at http://127.0.0.1:8642/ (press Ctrl-C to stop)
    """
    if not isinstance(model, str | os.PathLike):
        raise InputError("explore() takes a file or a built-in name; save the model's text, and name that")
    workspace = Workspace(os.fspath(model))
    with listen(port) as listener:
        server = new_server(workspace)
        print(f"Kermack is at {address(listener)} (press Ctrl-C to stop)", flush=True)
        if browser:  # its request waits at the socket until the server takes it
            threading.Thread(target=webbrowser.open, args=[address(listener)], daemon=True).start()
        with suppress(KeyboardInterrupt):
            _run(server, listener)


def _run(server: uvicorn.Server, listener: socket.socket) -> None:
    """In a thread of its own, where it neither meets a notebook's event loop nor takes the signals over."""
    with ThreadPoolExecutor(1) as pool:
        try:
            serving = pool.submit(server.run, [listener])
            while wait([serving], 0.2).not_done:  # Windows hears Ctrl-C only between waits
                pass
            serving.result()
        finally:
            server.should_exit = True


def new_server(workspace: Workspace) -> uvicorn.Server:
    config = uvicorn.Config(
        application(workspace, closing=lambda: server.should_exit),
        log_config=None,  # its loggers are also those of any other server in this process
        loop="asyncio",
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
    )
    server: uvicorn.Server = uvicorn.Server(config)
    return server


def listen(port: int | None) -> socket.socket:
    if port is None:
        with suppress(InputError):
            return listen(USUAL_PORT)
        return listen(0)
    if not isinstance(port, int) or not 0 <= port <= 65535:
        raise InputError(f"--port {port} is not a port; give a number from 1024 to 65535, or leave it out")
    # asyncio turns off Nagle's algorithm, which holds a reply back for 40 ms, only if the protocol is named.
    listener = socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        if os.name != "nt":  # where this would let two servers share a port
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((LOOPBACK, port))
        listener.listen()
    except OSError as error:
        listener.close()
        reason = "another program is using it" if error.errno == errno.EADDRINUSE else error.strerror
        raise InputError(
            f"cannot listen on port {port}: {reason}; give another --port, or leave it out for a free one"
        ) from None
    return listener


def address(listener: socket.socket) -> str:
    return f"http://{LOOPBACK}:{listener.getsockname()[1]}/"
