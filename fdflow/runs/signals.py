"""Ctrl-C and SIGTERM, for a command that must be gone within ten seconds."""

import contextvars
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from types import FrameType

GRACE_S = 8.0
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
MOST_UNREAD_SIGNALS = 1024

_stop_requested = threading.Event()
_wakeup_readers: list[socket.socket] = []
_last_words: list[Callable[[], None]] = []


def is_stopping() -> bool:
    """True as soon as a signal has come, even if a library's handler took it and no other thread has run since."""
    return _stop_requested.is_set() or any(_holds_stop_signal(reader) for reader in _wakeup_readers)


def raise_if_stopping() -> None:
    """For loops to call: the exception that a signal raises is lost if it lands in a finaliser or a C callback."""
    if is_stopping():
        raise KeyboardInterrupt


@contextmanager
def before_forced_exit(action: Callable[[], None]) -> Iterator[None]:
    """Runs `action`, on another thread, if the process has to be ended while the block is still open."""
    in_context = partial(contextvars.copy_context().run, action)
    _last_words.append(in_context)
    try:
        yield
    finally:
        _last_words.remove(in_context)


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """Both signals raise KeyboardInterrupt, once. If the process is still there after GRACE_S, it is ended."""
    is_raised = False

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal is_raised
        if not is_raised:  # a second one would cut the clean-up short
            is_raised = True
            _stop_requested.set()
            raise KeyboardInterrupt

    with _hearing_signals() as reader:
        threading.Thread(target=_watch, args=[reader.dup()], name="stop-watch", daemon=True).start()
        handlers = {number: signal.signal(number, interrupt) for number in STOP_SIGNALS}
        try:
            yield
        except BaseException:
            raise_if_stopping()  # Prefect turns SIGTERM into an exception of its own
            raise
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)


@contextmanager
def interrupted_by_signals() -> Iterator[None]:
    """For a process whose handlers are Prefect's: an error that follows either signal becomes KeyboardInterrupt."""
    may_listen = threading.current_thread() is threading.main_thread() and not _wakeup_readers
    with _hearing_signals() if may_listen else nullcontext():
        try:
            yield
        except Exception:
            raise_if_stopping()
            raise


@contextmanager
def _hearing_signals() -> Iterator[socket.socket]:
    """Python writes each signal's number here, whoever's handler is in place and whatever the main thread is doing."""
    reader, writer = socket.socketpair()
    with reader, writer:
        writer.setblocking(False)
        wakeup_fd = signal.set_wakeup_fd(writer.fileno())
        _wakeup_readers.append(reader)
        try:
            yield reader
        finally:
            _wakeup_readers.remove(reader)
            signal.set_wakeup_fd(wakeup_fd)


def _holds_stop_signal(reader: socket.socket) -> bool:
    with suppress(BlockingIOError):
        unread = reader.recv(MOST_UNREAD_SIGNALS, socket.MSG_PEEK | socket.MSG_DONTWAIT)
        return any(number in STOP_SIGNALS for number in unread)
    return False


def _watch(reader: socket.socket) -> None:
    """Leaves a stop signal unread, so that `is_stopping` finds it however late this thread runs."""
    with reader:
        while number := reader.recv(1, socket.MSG_PEEK):
            if number[0] in STOP_SIGNALS:
                _exit_after_grace()
            reader.recv(1)


def _exit_after_grace() -> None:
    _stop_requested.set()
    threading.Event().wait(GRACE_S)
    threading.Timer(1.0, os._exit, [1]).start()
    announce: Callable[[], None] = partial(print, "fdflow: interrupted", file=sys.stderr, flush=True)
    for action in [announce, *_last_words]:
        with suppress(Exception):
            action()
    os._exit(1)
