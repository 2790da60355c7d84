"""Watches a call's work: shows its progress, and passes on its log and its warnings."""

import html
import logging
import numbers
import shutil
import sys
import time
from typing import Any

from ._errors import in_python, refusal, warn

LOGGER = logging.getLogger("ipula")
MOST_THREADS = 4096


class Display:
    """Shows nothing."""

    seconds_between_updates = float("inf")

    def show(self, text: str, share: float | None) -> None:
        pass

    def log(self, line: str) -> None:
        pass

    def clear(self) -> None:
        pass


class Lines(Display):
    """For a file or a pipe."""

    seconds_between_updates = 30.0

    def show(self, text: str, share: float | None) -> None:
        self.log(text)

    def log(self, line: str) -> None:
        print(f"ipula: {line}", file=sys.stderr, flush=True)


class Terminal(Lines):
    seconds_between_updates = 0.1
    WIDTH = 24

    def show(self, text: str, share: float | None) -> None:
        bar = "" if share is None else f"[{'#' * round(share * self.WIDTH):<{self.WIDTH}}] "
        # A line that wraps could not be written over.
        line = (bar + text)[: shutil.get_terminal_size().columns - 1]
        print(f"\r\x1b[K{line}", end="", file=sys.stderr, flush=True)

    def log(self, line: str) -> None:
        self.clear()
        super().log(line)

    def clear(self) -> None:
        print("\r\x1b[K", end="", file=sys.stderr, flush=True)


class Notebook(Display):
    """One output that is updated in place. The log stays in it, folded."""

    seconds_between_updates = 0.25

    def __init__(self) -> None:
        self.handle: Any = None
        self.lines: list[str] = []

    def show(self, text: str, share: float | None) -> None:
        value = "" if share is None else f' value="{share:.3f}"'
        self._update(f"<progress{value}></progress> {html.escape(text)}", text)

    def log(self, line: str) -> None:
        self.lines.append(line)

    def clear(self) -> None:
        if self.handle or self.lines:
            self._update("", "")

    def _update(self, markup: str, text: str) -> None:
        log = "<br>".join(map(html.escape, self.lines))
        folded = f"<details><summary>Log</summary><small>{log}</small></details>" if log else ""
        bundle = {"text/html": f"<div>{markup}{folded}</div>", "text/plain": "\n".join([*self.lines, text])}
        if self.handle:
            self.handle.update(bundle, raw=True)
        else:
            self.handle = sys.modules["IPython.display"].display(bundle, raw=True, display_id=True)


def _suitable_display() -> Display:
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    if hasattr(shell, "kernel"):
        return Notebook()
    if sys.stderr is None:
        return Display()
    return Terminal() if sys.stderr.isatty() else Lines()


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Supervisor:
    """The native calls read `threads`, and call `hear` every few hundredths of a second."""

    def __init__(self, threads: int | None = None, progress: bool = False) -> None:
        if threads is not None and not (isinstance(threads, numbers.Integral) and 1 <= int(threads) <= MOST_THREADS):
            remedy = f"give a whole number from 1 to {MOST_THREADS}, or None for one thread for each core"
            raise refusal(f"threads cannot be {threads!r}", "threads", remedy)
        self.threads = int(threads or 0)
        self._display = _suitable_display() if progress else Display()
        self._warned: set[str] = set()
        self._shown_at = time.monotonic()
        self._stage = ("", 0)
        self._stage_start = (self._shown_at, 0)

    def __enter__(self) -> "Supervisor":
        return self

    def __exit__(self, *_: object) -> None:
        self._display.clear()

    def warn(self, text: str) -> None:
        """Each warning is given once in a call."""
        text = in_python(text)
        if text not in self._warned:
            self._warned.add(text)
            if isinstance(self._display, Terminal):
                self._display.clear()
            warn(text)

    def hear(self, stage: str, done: int, total: int, lines: list[tuple[bool, str]]) -> None:
        for is_warning, line in lines:
            if is_warning:
                self.warn(line)
            else:
                LOGGER.info("%s", in_python(line))
                self._display.log(in_python(line))
        now = time.monotonic()
        if (stage, total) != self._stage:
            self._stage, self._stage_start = (stage, total), (now, done)
        if now - self._shown_at >= self._display.seconds_between_updates:
            self._shown_at = now
            self._show(stage or "working", done, total, now)

    def _show(self, stage: str, done: int, total: int, now: float) -> None:
        if not total:
            return self._display.show(stage, None)
        # What was done before this call says nothing of the rate.
        began, done_then = self._stage_start
        left = f", {_duration((now - began) * (total - done) / (done - done_then))} left" if done > done_then else ""
        self._display.show(f"{stage}: {done / total:.0%}{left}", min(done / total, 1.0))
