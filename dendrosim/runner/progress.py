"""Progress with the time left: a bar on a terminal, and plain lines elsewhere."""

import time
from contextlib import suppress
from datetime import timedelta
from typing import Self

from rich import progress as rich_progress
from rich.console import Console

from dendrosim.support.console import say

_SECONDS_PER_LINE = 15
_SECONDS_PER_REDRAW = 0.15


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


class Progress:
    def __init__(self, total: int, shown: bool) -> None:
        self.total, self.shown, self.done = total, shown and total > 0, 0
        self.started = self.printed_at = time.monotonic()
        self.printed = 0
        console = Console(force_jupyter=False)
        self.bar = None
        if self.shown and console.is_terminal and console.file.isatty():
            columns = (rich_progress.BarColumn(), rich_progress.TextColumn("{task.description}"))
            self.bar = rich_progress.Progress(*columns, console=console, auto_refresh=False)
            self.task = self.bar.add_task(self._line(0), total=total)

    def __enter__(self) -> Self:
        if self.bar:
            with suppress(OSError):  # The terminal has gone, and the run goes on.
                self.bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self.bar:
            with suppress(OSError):
                self.bar.stop()

    def _line(self, under_way: float) -> str:
        elapsed, so_far = time.monotonic() - self.started, self.done + under_way
        line = f"{self.done:,}/{self.total:,} done in {_clock(elapsed)}"
        if so_far > 0 and self.done < self.total:
            line += f", about {_clock(elapsed * (self.total / so_far - 1))} left"
        return line

    def update(self, newly_done: int, under_way: float) -> None:
        self.done += newly_done
        if self.bar:
            self.bar.update(
                self.task, completed=self.done + under_way, description=self._line(under_way)
            )
            if time.monotonic() - self.printed_at > _SECONDS_PER_REDRAW:
                self.printed_at = time.monotonic()
                with suppress(OSError):
                    self.bar.refresh()
            return
        next_quarter = 4 * self.done // self.total > 4 * self.printed // self.total
        if self.shown and (next_quarter or time.monotonic() - self.printed_at > _SECONDS_PER_LINE):
            say(self._line(under_way))
            self.printed, self.printed_at = self.done, time.monotonic()
