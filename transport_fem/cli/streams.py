"""Standard output and error that may fail without ending the work."""

from __future__ import annotations

import errno
import io
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any


class FailSafeTextOutput:
    """Writes to a stream until its pipe or terminal closes or its disk fills, and then nowhere.

    Text is dropped whenever `shown` says so.
    """

    def __init__(
        self, stream: Any, buffered: bool = False, shown: Callable[[], bool] = lambda: True
    ) -> None:
        self._shown = shown
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
            if buffered and not stream.isatty():
                stream.reconfigure(write_through=False, line_buffering=False)
        self._stream = io.StringIO() if stream is None else stream
        self.loss: OSError | None = None
        """The error that lost some text, unless it only means that the reader has gone."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        if self._shown():
            self._attempt(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EIO, errno.ECONNRESET):
                self.loss = error
            # Python would otherwise fail again when it flushes at its exit.
            with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
