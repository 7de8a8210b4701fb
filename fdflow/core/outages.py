"""Telling a bucket's passing failures from its refusals, and waiting for them to pass."""

import logging
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from http import HTTPStatus
from typing import TypeVar

from tenacity import RetryCallState, Retrying, retry_if_exception, wait_random_exponential

from fdflow.core.errors import InputError

log = logging.getLogger(__name__)

PATIENCE_NAME = "FDFLOW_PATIENCE_S"
USUAL_PATIENCE_S = 60.0
WARN_AFTER_S = 3.0
LONGEST_PAUSE_S = 4.0
FORGET_AFTER_S = 30.0  # more than a pause and a request's timeouts, so a failure after this long is a new outage

# 409 is Amazon's answer to two conditional writes at once.
_TRY_AGAIN = {HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.CONFLICT, HTTPStatus.TOO_MANY_REQUESTS, 500, 502, 503, 504}
_PASSING_CODES = {"InternalError", "OperationAborted", "RequestTimeout", "ServiceUnavailable", "SlowDown"}

Result = TypeVar("Result")


class NotRemovedError(OSError):
    """A bucket accepted a request to delete objects, and kept some. Each failure has a code, but no HTTP status."""

    def __init__(self, failures: Sequence[Mapping[str, str]]) -> None:
        worst = min(failures, key=lambda failure: failure.get("Code") in _PASSING_CODES)
        self.is_passing = worst.get("Code") in _PASSING_CODES
        others = f" and {len(failures) - 1} more" if len(failures) > 1 else ""
        super().__init__(f"it did not delete {worst.get('Key')}{others} ({worst.get('Code')}: {worst.get('Message')})")


def patience_s() -> float:
    """How long a bucket, a scheduler or the Prefect API may be away before a run fails."""
    text = os.environ.get(PATIENCE_NAME) or str(USUAL_PATIENCE_S)
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"{PATIENCE_NAME} is '{text}'. Give a number of seconds, such as 60, or unset it.")


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def http_status(error: BaseException) -> int | None:
    """s3fs picks its exception by fields that differ from store to store. The status is the same on all."""
    from botocore.exceptions import ClientError  # slow to import, and needed only once something has failed

    for cause in _causes(error):
        if isinstance(cause, ClientError):
            return int(cause.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0))
    return None


def is_passing(error: BaseException) -> bool:
    from aiohttp import ClientError as BrokenAnswer  # all slow to import, and needed only once something has failed
    from botocore import exceptions as boto
    from botocore.parsers import ResponseParserError

    for cause in _causes(error):
        if isinstance(cause, boto.ClientError):
            return http_status(cause) in _TRY_AGAIN or cause.response.get("Error", {}).get("Code") == "RequestTimeout"
        if isinstance(cause, NotRemovedError):
            return cause.is_passing
        if isinstance(cause, boto.SSLError):
            return False
        if isinstance(cause, boto.ConnectionError | boto.HTTPClientError | boto.IncompleteReadError):
            return True
        if isinstance(cause, BrokenAnswer | ResponseParserError | ConnectionError | TimeoutError):
            return True
    return False


@dataclass
class _Outage:
    began_at: float
    last_failure_at: float
    has_warned: bool = False


# By bucket, for all threads. Or each step of tidying up after a long outage would wait all over again.
_outages: dict[str, _Outage] = {}


def patiently(url: str, request: Callable[[], Result]) -> Result:
    """Repeats a request, which must be safe to repeat, until the bucket at `url` has been away for too long."""
    if not url.startswith("s3://"):
        return request()
    bucket, limit_s, failing_since = url.split("/")[2], patience_s(), math.inf

    def is_hopeless(attempt: RetryCallState) -> bool:
        nonlocal failing_since  # other requests may succeed meanwhile, which ends the outage
        now, outage = time.monotonic(), _outages.get(bucket)
        if outage is None or now - outage.last_failure_at > FORGET_AFTER_S:
            outage = _outages[bucket] = _Outage(now, now)
        outage.last_failure_at, failing_since = now, min(failing_since, outage.began_at)
        if WARN_AFTER_S < now - outage.began_at < limit_s and not outage.has_warned:
            outage.has_warned = True
            cause = attempt.outcome and attempt.outcome.exception()
            log.warning("The bucket %s fails (%s). Trying again for up to %.0f s.", bucket, cause, limit_s)
        return now - failing_since >= limit_s

    pauses = wait_random_exponential(multiplier=0.1, max=LONGEST_PAUSE_S)
    result = Retrying(retry=retry_if_exception(is_passing), stop=is_hopeless, wait=pauses, reraise=True)(request)
    _outages.pop(bucket, None)
    return result
