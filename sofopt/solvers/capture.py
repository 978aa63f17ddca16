"""Collect what a compiled solver prints about its options, to put it into an error instead."""

from __future__ import annotations

import ctypes
import io
import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress

_lock = threading.RLock()


@contextmanager
def captured() -> Iterator[io.StringIO]:
    """Yield a buffer that holds, afterwards, all that Python or C code printed meanwhile.

    It diverts the whole process's output, so keep it to moments.
    """
    text = io.StringIO()
    with _lock, tempfile.TemporaryFile() as file, redirect_stdout(text), redirect_stderr(text):
        _flush_c_streams()
        saved = {}
        try:
            for descriptor in (1, 2):
                with suppress(OSError):  # It may be closed.
                    saved[descriptor] = os.dup(descriptor)
                    os.dup2(file.fileno(), descriptor)
            yield text
        finally:
            _flush_c_streams()
            for descriptor, copy in saved.items():
                os.dup2(copy, descriptor)
                os.close(copy)
            file.seek(0)
            text.write(file.read().decode(errors="replace"))


def _flush_c_streams() -> None:
    with suppress(OSError, AttributeError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
