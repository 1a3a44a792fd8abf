"""Making a Ray worker behave as a part of the program that started the job.

Three things serve any code of the user's, in an actor or a task. A `Parcel` names the code, the worker
imports and runs it within `Caller.imitated()`, and each call ends with `reporting()`.
"""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from typing import TypeVar

import ray

from rb_distributed.algorithm.worlds.simulators.watchdog import watchdog
from rb_distributed.engines.on_ray.imports import Modules
from rb_distributed.engines.on_ray.output import Channel, send_output
from rb_distributed.engines.on_ray.pulse import Pulse
from rb_distributed.engines.on_ray.settings import import_path, patched, with_variables
from rb_distributed.engines.on_ray.start import variables_for_workers
from rb_distributed.engines.recovery import ActorLostError
from rb_distributed.errors import InputError, RunError

Answer = TypeVar("Answer")
LOOK_SECONDS = 0.5  # how often a waiting driver shows the workers' output


class Caller:
    """The driver's modules, import path, folder and environment as the job starts, and the way back to it."""

    def __init__(self) -> None:
        self.output = Channel()
        self.pulse = Pulse()
        self.modules = Modules()
        self._path = import_path()
        self._variables = variables_for_workers()
        self._folder = None
        if not ray.get_runtime_context().runtime_env.get("working_dir"):  # each node has its own copy of that
            with suppress(OSError):
                self._folder = os.getcwd()

    def wait(self, calls: "list[ray.ObjectRef[Answer]]", seconds: float) -> list[Answer]:
        """In the driver: as `ray.get` with a timeout, showing the workers' output meanwhile.

        The seconds count from the last beat of the `pulse`, if any worker gives one.
        """
        deadline = time.monotonic() + seconds
        while True:
            left = max(deadline - time.monotonic(), 0.01)
            try:
                return ray.get(calls, timeout=min(left, LOOK_SECONDS))
            except ray.exceptions.GetTimeoutError:
                if self.pulse.is_felt():
                    deadline = time.monotonic() + seconds
                elif left <= LOOK_SECONDS:
                    raise
            finally:
                self.output.show()

    @contextmanager
    def imitated(self) -> Iterator[None]:
        """In a worker, for the block. On another machine, as far as that has the same folders."""
        with ExitStack() as stack:
            stack.enter_context(with_variables(self._variables))
            if self._folder:
                with suppress(OSError):
                    stack.enter_context(chdir(self._folder))
            stack.enter_context(patched(sys, path=_merged(sys.path, self._path)))
            stack.enter_context(patched(watchdog, on_progress=self.pulse.beat, on_stuck=self.output.give_up))
            stack.enter_context(self.output.capturing())
            stack.enter_context(self.modules.offered(self.output.name))
            yield


def _merged(own: list[str], callers: list[str]) -> list[str]:
    """The caller's order holds, unless the worker has folders of its own, as from a runtime environment."""
    extra = [folder for folder in own if folder not in callers and not folder.startswith(ray.__path__[0])]
    return list(dict.fromkeys([*own, *callers] if any(map(os.path.isdir, extra)) else [*callers, *own]))


@contextmanager
def reporting() -> Iterator[None]:
    """In a worker, around a call: its output reaches the driver first, and its error can always be sent."""
    try:
        yield
    except (InputError, RunError, ray.exceptions.RayError):
        raise
    except (Exception, SystemExit) as error:
        # Ray sends the text of the whole traceback, but takes an error that it cannot pickle for its own.
        raise RunError(f"an actor failed: {type(error).__name__}: {error}") from error
    finally:
        send_output()


def cancel_unfinished(tasks: "list[ray.ObjectRef[Answer]]", force: bool = False) -> None:
    """Ray can abort the whole program if a task is cancelled just after it has answered."""
    for task in ray.wait(tasks, num_returns=len(tasks), timeout=0)[1] if tasks else ():
        ray.cancel(task, force=force)


def explain(error: BaseException) -> Exception:
    """In the driver. A lost actor can be replaced. An error in an actor's code would only happen again."""
    while isinstance(error, ray.exceptions.RayTaskError):
        error = error.cause
    if isinstance(error, InputError | RunError):
        return error
    if isinstance(error, ray.exceptions.RuntimeEnvSetupError):
        return RunError(f"a node could not set up the runtime environment: {error}")
    if isinstance(error, ray.exceptions.RaySystemError):
        return RunError(f"a worker could not read what it was sent: {error.client_exc}")
    if isinstance(error, ray.exceptions.OutOfMemoryError):
        return ActorLostError(
            "Ray stopped an actor because its node's memory was nearly full (over 95%, by default); "
            "fewer actors or --engine local need less"
        )
    if isinstance(error, ray.exceptions.RayError):
        return ActorLostError(f"an actor was lost ({type(error).__name__})")
    return RunError(f"an actor failed: {type(error).__name__}: {error}")
