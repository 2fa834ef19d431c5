"""Messages that must never end the work that they report on."""

import sys
from contextlib import suppress


def say(text: str, *, error: bool = False) -> None:
    """Print, unless the stream is closed or full, or its reader has gone."""
    stream = sys.stderr if error else sys.stdout
    if stream is not None:
        encoding = getattr(stream, "encoding", None) or "utf-8"
        with suppress(OSError, ValueError):
            print(
                text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True
            )
