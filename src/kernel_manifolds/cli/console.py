"""Notices and progress, on standard error."""

import logging
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Work that ends sooner than this, in seconds, shows no bar.
DELAY = 1.5


def printable(text: str) -> str:
    """Names from users' files must not steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", lambda match: ascii(match[0])[1:-1], text)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        # The escape wipes a progress bar, which draws itself again below the notice.
        wipe = "\r\x1b[K" if sys.stderr.isatty() else ""
        print(wipe + prefix + printable(record.getMessage()), file=sys.stderr, flush=True)


@contextmanager
def reporting() -> Iterator[None]:
    """Print the library's notices and warnings as plain lines, and clean up on SIGTERM as on Ctrl-C."""
    log, handler = logging.getLogger("kernel_manifolds"), _Notices()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    in_main_thread = threading.current_thread() is threading.main_thread()
    before = (
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number)) if in_main_thread else None
    )
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        if before is not None:
            signal.signal(signal.SIGTERM, before)


def bar_options(description: str) -> dict[str, Any]:
    """A terminal's bar moves smoothly and then goes. In a log file, it is redrawn seldom and stays."""
    live = sys.stderr.isatty()
    return {"desc": description, "delay": DELAY, "leave": not live, "mininterval": 0.1 if live else 10.0}


def bar(description: str, total: int | None, **options: Any) -> Any:
    from tqdm import tqdm

    return tqdm(total=total, **bar_options(description), **options)


@contextmanager
def clock(description: str) -> Iterator[None]:
    """Show the time that has passed, for work whose length is not known beforehand."""
    done = threading.Event()

    def tick() -> None:
        with bar(description, None, bar_format="{desc}: {elapsed}", miniters=0) as progress:
            while not done.wait(0.5):
                progress.update()

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield
    finally:
        done.set()
        ticker.join()
