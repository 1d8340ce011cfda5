"""The failures that are reported in one message, with no traceback."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """Work that was cut short by something other than its input, such as a lost worker."""
