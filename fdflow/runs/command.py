"""The command line that is being carried out, so that a run can say how it is resumed."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_words: ContextVar[Sequence[str]] = ContextVar("words", default=())


@contextmanager
def carrying_out(words: Sequence[str]) -> Iterator[None]:
    token = _words.set(words)
    try:
        yield
    finally:
        _words.reset(token)


def resume_command() -> str | None:
    """Without `--overwrite`, which would wipe the run. None outside a command, or if it cannot be written down."""
    kept = [word for word in _words.get() if not _means_overwrite(word)]
    try:
        command = f"cd {shlex.quote(str(Path.cwd()))} && {shlex.join(['fdflow', *kept])}"
    except OSError:  # the working folder is gone
        return None
    return command if kept and command.isprintable() else None


def _means_overwrite(word: str) -> bool:
    """argparse takes any start of an option that is the start of no other."""
    return word.startswith("--ov") and "--overwrite".startswith(word)
