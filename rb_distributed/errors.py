"""The two ways a job fails. Their messages are written for the user."""


class InputError(ValueError):
    """A file, argument or request is wrong. The message names the place and the cause."""


class RunError(RuntimeError):
    """The input was fine, but the machine, the disk or the cluster failed."""
