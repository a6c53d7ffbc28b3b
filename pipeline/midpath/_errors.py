"""The exceptions Midpath raises on purpose."""


class MidpathError(Exception):
    """A failure whose message is the whole story. The command prints it and exits with status 1."""


class InputError(MidpathError, ValueError):
    """Bad input or options. The message names the place and the remedy; the command exits with status 2."""
