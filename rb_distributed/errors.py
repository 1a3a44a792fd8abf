"""The two ways a job fails. Their messages are written for the user."""


class InputError(ValueError):
    """A file, argument or request is wrong. The message names the place and the cause."""


class RunError(RuntimeError):
    """The input was fine, but the machine, the disk or the cluster failed."""


def with_note(error: InputError | RunError, note: str) -> InputError | RunError:
    """The error with one more sentence, which after a traceback has a line of its own."""
    stop = "\n" if "\n" in str(error) else ". "
    kind = RunError if isinstance(error, RunError) else InputError
    return kind(stop.join(filter(None, [str(error), note])))


class ArmInputError(InputError):
    """What a request says of one arm is wrong."""

    def __init__(self, arm: str, cause: str) -> None:
        super().__init__(f"arm {arm!r:.80}: {cause}")
        self.arm = arm

    def __reduce__(self) -> tuple[object, ...]:
        """By default pickle would call the class with the message, which is not what it takes."""
        return InputError.__new__, (type(self), *self.args), vars(self)


class UnknownArmError(ArmInputError):
    def __init__(self, arm: str) -> None:
        super().__init__(arm, "is not known; an arm joins by being given a state")


class UnknownStepError(InputError):
    """A store has no such period."""


class KeyConflictError(InputError):
    """A key, a time or the last states were used for another request, or an undo needs the last step."""
