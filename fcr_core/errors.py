"""The failures that a user is told about, without a traceback."""


class H2fcrError(Exception):
    """A failure whose message names the place, the cause and the remedy."""


class InputError(H2fcrError):
    """A file, setting or argument is wrong. The command exits with 2."""


class RunError(H2fcrError):
    """A device, the solver or the disk failed. The command exits with 3."""


class DamageError(RunError):
    """A database file is not what SQLite left."""


class BusyError(RunError):
    """Another process has held a database for longer than the caller would wait."""
