"""Opens the store or feed that `anomaly serve` names, and runs the web server."""

import asyncio
import errno
import logging
import signal
import socket
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import uvicorn

from anomaly.console.access import Access, is_loopback
from anomaly.console.app import create_app
from anomaly.console.feeds import Feed, FileFeed, TopicFeed
from anomaly.console.follower import Follower
from anomaly.console.retention import expiring
from anomaly.core.errors import AnomalyError
from anomaly.core.kafka import parse_topic
from anomaly.sinks.store_database import SQLITE_MAGIC, Database

DEFAULT_STORES = ("alerts.db", "demo/alerts.db")


def choose_store(what: str | None, kept_in: Path | None) -> tuple[Path, Feed | None]:
    """The store to serve, and the feed to copy into it, if any."""
    what = what or next(filter(lambda name: Path(name).exists(), DEFAULT_STORES), DEFAULT_STORES[0])
    if "://" in what:
        topic = parse_topic(what)
        return kept_in or Path(f"{topic.name}.db"), TopicFeed(topic)
    path = Path(what)
    if path.is_dir():
        path /= DEFAULT_STORES[0]
    if path.suffix.lower() != ".db":
        if not path.is_file():
            raise AnomalyError(f"{path}: no such file of alerts")
        with path.open("rb") as file:
            head = file.read(4096)
        if head.removeprefix(b"\xef\xbb\xbf").lstrip()[:1] in (b"", b"{") or path.suffix == ".jsonl":
            return kept_in or path.with_name(f"{path.name}.db"), FileFeed(path)
        if not head.startswith(SQLITE_MAGIC):
            raise AnomalyError(
                f"{path}: neither a store nor JSON Lines of alerts. If it is traffic, first run "
                f"`anomaly replay {path} --alerts alerts.db`"
            )
    if kept_in:
        raise AnomalyError(f"--store is for following a file or topic, and {path} is a store already")
    return path, None


def serve(
    what: str | None,
    kept_in: Path | None,
    access: Access,
    port: int,
    say: Callable[[str], None],
    history: Path | None = None,
    keep_seconds: float | None = None,
) -> None:
    store, feed = choose_store(what, kept_in)
    logging.getLogger("kafka").addHandler(logging.NullHandler())  # the follower says what is wrong, once
    with ExitStack() as stack:
        listener = stack.enter_context(closing(_listen(access.host, port)))
        if isinstance(feed, TopicFeed):
            feed.connect()  # a mistyped address is an error now; a broker that goes later is waited for
        if feed:
            say(f"Following {feed.name}. Its alerts and your triage are kept in {store}.")
            stack.enter_context(Follower(feed, store, say))
        else:
            Database(store).close()
        if keep_seconds:
            stack.enter_context(expiring(store, keep_seconds, say))
        if history:
            from anomaly.history.folder import HistoryFolder

            HistoryFolder(history)
        config = uvicorn.Config(
            create_app(store, access, history),
            proxy_headers=False,  # the client must be the proxy itself, to be trusted
            log_level="warning",
            ws="none",
            server_header=False,
            timeout_graceful_shutdown=3,
        )
        logging.getLogger("uvicorn.error").addFilter(_is_not_a_cancelled_request)
        if not is_loopback(access.host):
            say("The token and the alerts travel unencrypted: use a TLS proxy on a network you do not trust.")
        # Uvicorn raises a signal again once it has stopped, and the follower has yet to say goodbye.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt):
            say(f"Serving {store} at {_url(access.host, listener)} (Ctrl-C stops it).")
            uvicorn.Server(config).run([listener])


def _is_not_a_cancelled_request(record: logging.LogRecord) -> bool:
    """Stopping during a long download deserves no traceback."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, UnicodeError) as error:
        taken = getattr(error, "errno", None) == errno.EADDRINUSE
        cause = "it is in use; choose another with --port" if taken else getattr(error, "strerror", error)
        raise AnomalyError(f"cannot listen on port {port} of {host}: {cause}") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener


def _url(host: str, listener: socket.socket) -> str:
    name = socket.gethostname() if host in ("", "0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    return f"http://{name}:{listener.getsockname()[1]}/"
