"""Messages that must never end the work that they report on."""

import sys
import threading
import time
from contextlib import suppress
from typing import Self

from dendrosim.support.errors import DendrosimError

_QUIET_SECONDS = 2.0
_SECONDS_PER_UPDATE = 0.25


def say(text: str, *, error: bool = False) -> None:
    """Print, unless the stream is closed or full, or its reader has gone."""
    stream = sys.stderr if error else sys.stdout
    if stream is not None:
        encoding = getattr(stream, "encoding", None) or "utf-8"
        with suppress(OSError, ValueError):
            print(
                text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True
            )


def _someone_looks_on() -> bool:
    with suppress(AttributeError, ValueError):
        return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
    return False


class ProgressLine:
    """One line that rewrites itself, which terminals and notebooks both understand.

    If `shown` is None, it appears after two seconds, and only where someone would see it.
    """

    def __init__(self, shown: bool | None) -> None:
        if shown not in (None, True, False):
            raise DendrosimError(f"progress must be True, False or None, not {shown!r}.")
        self.start, self.width, self.text = time.monotonic(), 0, ""
        is_delayed = shown is None and _someone_looks_on()
        self.due = self.start + (0 if shown else _QUIET_SECONDS if is_delayed else float("inf"))
        self._done, self._adding = 0.0, threading.Lock()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.start

    def show(self, text: str) -> None:
        self.text = text
        if (now := time.monotonic()) >= self.due:
            self.due = now + _SECONDS_PER_UPDATE
            self._write("")

    def add(self, share: float) -> None:
        """Any thread may tell of another share of the work that is done."""
        with self._adding:
            self._done = done = min(self._done + share, 1)
            left = f", about {self.seconds * (1 / done - 1):.0f} s left" * (done < 0.999)
            self.show(f"Simulated {done:.0%} in {self.seconds:.0f} s{left}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.width:
            self._write("\n")

    def _write(self, end: str) -> None:
        with suppress(OSError, ValueError):  # A closed or full stream must not cost the work.
            print(f"\r{self.text:{self.width}}", end=end, file=sys.stderr, flush=True)
        self.width = len(self.text)
