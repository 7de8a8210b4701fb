"""Telling an outage of the Prefect API from its refusals."""

import httpx

from fdflow.core.errors import FdflowError


class ApiOutageError(FdflowError):
    """The Prefect API does not answer, or answers that it is failing."""


def http_failure(error: BaseException | None) -> httpx.HTTPError | None:
    """Prefect's check of the server's version wraps what it meets in a RuntimeError."""
    cause = error.__cause__ if isinstance(error, RuntimeError) else error
    return cause if isinstance(cause, httpx.HTTPError) else None


def api_error(api_url: str, error: BaseException) -> FdflowError:
    shown = httpx.URL(api_url).copy_with(userinfo=b"")
    if isinstance(error, httpx.HTTPStatusError):
        cause = f"it answers {error.response.status_code} {error.response.reason_phrase}"
    else:
        cause = str(error) or type(error).__name__
    is_outage = isinstance(error, httpx.TransportError) or (
        isinstance(error, httpx.HTTPStatusError) and error.response.is_server_error
    )
    return (ApiOutageError if is_outage else FdflowError)(
        f"Cannot use the Prefect API at {shown}: {cause}. Check PREFECT_API_URL (it ends in /api) and "
        "PREFECT_API_AUTH_STRING, or unset them to use an embedded server."
    )
