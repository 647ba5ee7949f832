"""What the benchmarks share: timing, peak memory and a table."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import psutil
from tabulate import tabulate


class Measured(NamedTuple):
    result: Any
    seconds: float
    peak_gib: float


def measure(task: Callable[[], Any], repeat: int = 1) -> Measured:
    """The least time of `repeat` calls, and the process's peak resident memory during them."""
    process = psutil.Process()
    peak = process.memory_info().rss
    done = threading.Event()

    def watch() -> None:
        nonlocal peak
        while not done.wait(0.02):
            peak = max(peak, process.memory_info().rss)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    times = []
    try:
        for _ in range(repeat):
            start = time.perf_counter()
            result = task()
            times.append(time.perf_counter() - start)
    finally:
        done.set()
        watcher.join()
    return Measured(result, min(times), peak / 2**30)


def show(title: str, headers: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    print(f"\n{title}\n\n{tabulate(rows, headers, tablefmt='github', floatfmt='.3g')}", flush=True)
