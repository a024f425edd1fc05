"""Serve the live page from a thread, to this machine only."""

import asyncio
import gc
import secrets
import sys
import threading
import weakref
import webbrowser
from concurrent.futures import Future
from html import escape
from typing import Any, Self

from pce_sa.errors import InputError, from_extra, whole_number
from pce_sa.results.analysis import Analysis

LOOPBACK = "127.0.0.1"
PATIENCE = 2  # seconds, for answers that are under way when it is closed


class Explorer:
    """A live page that is being served. `Result.explore` makes one.

    It lasts until it is closed or Python ends, and works as a context manager. Meanwhile, Python's
    collector of reference cycles skips the objects that are older than the page (`gc.freeze`).

    Examples
    --------
    >>> page = result.explore(browser=False)
    >>> page.close()
    """

    def __init__(self, application: Any, sockets: list[Any]):
        # Other users of a shared machine can reach its loopback too, but cannot guess the path.
        port, secret = sockets[0].getsockname()[1], secrets.token_hex(12)
        self._url, started = f"http://{LOOPBACK}:{port}/{secret}/", Future[Any]()
        self._thread = threading.Thread(
            target=lambda: asyncio.run(_run(application, sockets, secret, started)), daemon=True
        )
        self._thread.start()
        self._stop = started.result()

    @property
    def url(self) -> str:
        """Its address, on the loopback.

        The path is a secret, which keeps out the machine's other users.

        Examples
        --------
        >>> with result.explore(browser=False) as page:
        ...     print(page.url[:16])
        http://127.0.0.1
        """
        return self._url

    def wait(self) -> None:
        """Block until the page is closed from another thread, or until Ctrl-C.

        Examples
        --------
        >>> result.explore().wait()  # doctest: +SKIP
        """
        while self._thread.is_alive():
            self._thread.join(0.5)  # on Windows, an endless join would not see Ctrl-C

    def close(self) -> None:
        """Stop serving the page, and free its port.

        Examples
        --------
        >>> result.explore(browser=False).close()
        """
        if self._thread.is_alive():
            self._stop()
            self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Explorer({self.url!r})"

    def _repr_html_(self) -> str:
        url = escape(self.url)
        return (
            f'<a href="{url}" target="_blank" rel="noreferrer">Open in a tab of its own</a>'
            f'<iframe src="{url}" style="width: 100%; height: 46rem; border: 0"></iframe>'
        )


def serve(analysis: Analysis, port: int, browser: bool | None) -> Explorer:
    from_extra("bokeh", "explore", "The live page")
    from bokeh.application import Application
    from bokeh.application.handlers import FunctionHandler
    from tornado.netutil import bind_sockets

    from pce_sa.explore.page import Content, Page

    port, content = whole_number("port", port, 0, 2**16 - 1), Content.of(analysis)
    try:
        sockets = bind_sockets(port, LOOPBACK)
    except OSError as error:
        raise InputError(
            f"Cannot serve on port {port} ({error.strerror}); choose another, or leave it out."
        ) from None

    def visit(document: Any) -> None:
        Page(content, document)

    explorer = Explorer(Application(FunctionHandler(visit)), sockets)
    if browser or (browser is None and "ipykernel" not in sys.modules):
        # A browser in the terminal would not return until it is closed.
        threading.Thread(target=webbrowser.open, args=(explorer.url,), daemon=True).start()
    return explorer


async def _run(application: Any, sockets: list[Any], secret: str, started: Future[Any]) -> None:
    """`started` gets the function that stops it."""
    from bokeh.server.server import BaseServer
    from bokeh.server.tornado import BokehTornado
    from tornado.httpserver import HTTPServer
    from tornado.ioloop import IOLoop

    streams = weakref.WeakSet[Any]()

    class Listener(HTTPServer):
        def handle_stream(self, stream: Any, address: Any) -> None:
            streams.add(stream)  # tornado forgets one that becomes a websocket
            super().handle_stream(stream, address)

    stopping, loop = asyncio.Event(), asyncio.get_running_loop()
    try:
        origins = [f"{host}:{sockets[0].getsockname()[1]}" for host in (LOOPBACK, "localhost")]
        handlers = BokehTornado({"/": application}, prefix=secret, extra_websocket_origins=origins)
        listener = Listener(handlers)
        listener.add_sockets(sockets)
        server = BaseServer(IOLoop.current(), handlers, listener)
        server.start()
    except Exception as error:
        started.set_exception(error)
        return
    # A full collection walks every loaded library, which takes as long as a move may.
    gc.collect()
    gc.freeze()
    started.set_result(lambda: loop.call_soon_threadsafe(stopping.set))
    await stopping.wait()
    gc.unfreeze()
    server.stop(wait=False)
    for stream in list(streams):
        stream.close()
    if unfinished := asyncio.all_tasks() - {asyncio.current_task()}:
        await asyncio.wait(unfinished, timeout=PATIENCE)
