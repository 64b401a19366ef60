"""The errors and warnings that a user can meet. The command prints each as one line."""


class GpusearchError(Exception):
    """A failure that the user can act on."""


class InputError(GpusearchError, ValueError):
    """A file or a setting cannot be used. The message names the file, the place and the cause."""


class BackendError(GpusearchError, RuntimeError):
    """The back end that was asked for does not work here."""


class InputWarning(UserWarning):
    """Something is doubtful about the input or the settings, but the job goes on."""
