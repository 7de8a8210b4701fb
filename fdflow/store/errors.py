"""Failures of the storage itself, which no retry of a job can mend."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from botocore.exceptions import BotoCoreError, ClientError

from fdflow.core.errors import FdflowError
from fdflow.core.outages import NotRemovedError, is_passing

DAMAGE_REMEDY = "Restore it from a copy, or plan again with --overwrite."


class StoreError(FdflowError):
    """The disk or bucket failed, or what it holds is damaged."""


class DamagedError(StoreError):
    """The storage answered, and a group is not as it was written."""

    @property
    def finding(self) -> str:
        """The message without its remedy."""
        return str(self).removesuffix(f". {DAMAGE_REMEDY}")


@contextmanager
def storage_errors(url: str) -> Iterator[None]:
    """Gives whatever the disk or bucket raises a message with its cause and remedy."""
    try:
        yield
    except FdflowError:
        raise
    except Exception as error:
        if not isinstance(error, OSError | BotoCoreError | ClientError) and not is_passing(error):
            raise
        if url.startswith("s3://"):
            remedy = "Check that the bucket exists, and check AWS_ENDPOINT_URL and the AWS credentials"
            if isinstance(error, NotRemovedError):
                remedy = "Check the permission to delete and any object lock, then resume it without --overwrite"
            raise StoreError(f"Cannot use the bucket at {url}: {str(error).rstrip('.')}. {remedy}.") from error
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = "Free some space, then run the same command to resume, without --overwrite"
            raise StoreError(f"The disk that holds {url} is full ({error.strerror}). {remedy}.") from error
        raise StoreError(f"Cannot use {url}: {error}. Check the path and its permissions.") from error
