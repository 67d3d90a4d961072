"""Errors that reach the user as one line, without a traceback."""


class InputError(ValueError):
    """A file, setting or argument is wrong. The message names the cause."""


class ServerError(ConnectionError):
    """A server cannot be reached or refuses us. The message names the server."""
