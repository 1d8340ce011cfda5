"""The failures that are reported in one message, with no traceback."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """Work that was cut short by something other than its input, such as a lost worker."""


class SystemFault(RunError, InputError):
    """A full disk, a lock or a scheduler that is down: trying again may help.

    It is an InputError too, as which release 1.0 raised these.
    """
