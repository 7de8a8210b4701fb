import logging
import signal

import pytest
from pydantic import BaseModel, model_serializer

from fdflow.workflow import retries


class SignalledWhileDumped(BaseModel):
    """As Prefect's settings may be, each time that a task is submitted."""

    @model_serializer
    def dump(self):
        signal.raise_signal(signal.SIGTERM)


@pytest.fixture
def exiting_on_sigterm():
    def leave(number, frame):
        raise SystemExit

    handler = signal.signal(signal.SIGTERM, leave)
    yield
    signal.signal(signal.SIGTERM, handler)


def test_a_sigterm_that_a_library_turns_into_an_error_is_not_tried_again(exiting_on_sigterm, monkeypatch):
    monkeypatch.setattr(retries, "get_run_logger", lambda: logging.getLogger("flow"))
    monkeypatch.setattr(retries, "patience_s", lambda: 0)
    attempts = []

    def attempt():
        attempts.append(len(attempts))
        if len(attempts) == 1:
            raise OSError("an outage, which is tried again")
        SignalledWhileDumped().model_dump()

    with pytest.raises(KeyboardInterrupt):
        retries.until_done(attempt)
    assert attempts == [0, 1]
