"""What can go wrong for a user. The command prints these as one line, with no traceback."""


class GpusearchError(Exception):
    """A failure that the user can act on."""


class InputError(GpusearchError, ValueError):
    """A file or a setting cannot be used. The message names the file, the place and the cause."""


class BackendError(GpusearchError, RuntimeError):
    """The back end that was asked for does not work here."""


class InputWarning(UserWarning):
    """The job goes on, but the user should know."""
