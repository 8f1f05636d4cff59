"""Safe printing, and keeping standard output clean."""

import ctypes
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress


def printable(text: str) -> str:
    """Text from a file or a model, without control codes that a terminal would obey."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\ufffd", text)


def say(text: str, *, aside: bool = False) -> None:
    stream = sys.stderr if aside else sys.stdout
    encoding = stream.encoding or "utf-8"
    print(printable(text).encode(encoding, "replace").decode(encoding), file=stream, flush=True)


@contextmanager
def output_diverted() -> Iterator[None]:
    """Send to standard error whatever the model prints, from Python, C or a child process."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        with suppress(OSError, TypeError):  # C buffers its own output; Windows has no such handle
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)
