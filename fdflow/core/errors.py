"""The failures that fdflow explains to its user instead of showing a traceback."""


class FdflowError(Exception):
    """A run could not be completed. The message names the cause and the remedy."""


class InputError(FdflowError):
    """Bad input. The message names the file, the place in it and the remedy."""
