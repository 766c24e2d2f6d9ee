"""The two failures that reach a user as one line, with no traceback."""


class InputError(ValueError):
    """The user erred. The message names the file, the place and the cause. Exit status 2."""


class RunError(RuntimeError):
    """The input was sound, but the work could not be finished. Exit status 1."""
