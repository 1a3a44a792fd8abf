"""A real notebook kernel, as Jupyter would start it."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil
from jupyter_client.manager import KernelManager

from . import ROOT

_SECONDS = 600  # the first run on a machine compiles


class Kernel:
    def __init__(self, manager: KernelManager) -> None:
        self.manager = manager
        self.client = manager.client()
        self.client.start_channels()
        self.client.wait_for_ready(_SECONDS)

    def run(self, code: str, interrupt_when: Callable[[dict], bool] | None = None) -> list[dict]:
        """What the cell shows, each with its "kind". The first that meets the test interrupts it."""
        outputs = []

        def take(message: dict) -> None:
            nonlocal interrupt_when
            if message["msg_type"] not in ("status", "execute_input"):
                outputs.append({"kind": message["msg_type"], **message["content"]})
                if interrupt_when and interrupt_when(outputs[-1]):
                    interrupt_when = None
                    self.manager.interrupt_kernel()

        self.client.execute_interactive(code, output_hook=take, timeout=_SECONDS, stop_on_error=False)
        return outputs

    def children(self) -> list[str]:
        """The command lines of the living processes that descend from it."""
        lines = []
        for child in psutil.Process(self.manager.provisioner.pid).children(recursive=True):
            try:
                lines.append(" ".join(child.cmdline()))
            except psutil.Error:
                continue
        return list(filter(None, lines))


@contextmanager
def kernel_in(folder: Path) -> Iterator[Kernel]:
    # A kernel that sees pytest does not show what other processes and C code print.
    variables = {
        name: value for name, value in os.environ.items() if not name.startswith(("PYTEST_", "RAY_"))
    }
    variables |= {"PYTHONPATH": str(ROOT), "IPYTHONDIR": str(folder / ".ipython")}
    manager = KernelManager(ip="127.0.0.1")
    manager.start_kernel(cwd=str(folder), env=variables)
    try:
        kernel = Kernel(manager)
        try:
            yield kernel
        finally:
            kernel.client.stop_channels()
    finally:
        manager.shutdown_kernel()


def text_of(output: dict) -> str:
    return output.get("text") or output.get("data", {}).get("text/plain", "")
