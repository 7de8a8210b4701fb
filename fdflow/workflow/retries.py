"""Trying an unattended flow's work again, so that it resumes after a failure that outlasted all waiting."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from prefect import get_run_logger
from tenacity import RetryCallState, Retrying, retry_if_exception, stop_after_attempt, wait_exponential

from fdflow.core.errors import InputError
from fdflow.core.outages import patience_s
from fdflow.runs.signals import interrupted_by_signals

ATTEMPTS = 5

Result = TypeVar("Result")


def until_done(attempt: Callable[[], Result]) -> Result:
    """For the body of a flow. The first pause is as long as the patience with an outage, and each doubles the last.

    Prefect's own retries cannot leave out bad input, and need the API, which may be what has failed.
    """
    logger = get_run_logger()

    def announce(failed: RetryCallState) -> None:
        cause = failed.outcome and failed.outcome.exception()
        words = "Attempt %d of %d failed, and the next resumes it in %.0f s: %s"
        logger.warning(words, failed.attempt_number, ATTEMPTS, failed.upcoming_sleep, cause)

    def attempt_unless_stopped() -> Result:
        with interrupted_by_signals():  # a library may turn a cancellation into an ordinary error
            return attempt()

    retrying = Retrying(
        retry=retry_if_exception(lambda error: isinstance(error, Exception) and not isinstance(error, InputError)),
        stop=stop_after_attempt(ATTEMPTS),
        wait=wait_exponential(patience_s()),
        before_sleep=announce,
        reraise=True,
    )
    with _warnings_in_flow_log(logger):
        return retrying(attempt_unless_stopped)


@contextmanager
def _warnings_in_flow_log(flow_log: logging.Logger | logging.LoggerAdapter[logging.Logger]) -> Iterator[None]:
    """No one watches the terminal of such a flow, and Prefect shows only what its own loggers are told."""

    class Forward(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            flow_log.warning("%s", record.getMessage())

    own_log, handler = logging.getLogger("fdflow"), Forward(logging.WARNING)
    own_log.addHandler(handler)
    try:
        yield
    finally:
        own_log.removeHandler(handler)
