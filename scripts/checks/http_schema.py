"""Runs schemathesis against the schema of a server on loopback. First: pip install schemathesis

Further arguments go to `schemathesis run`.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import rb_distributed as rb
from tests.support.clusters import free_port
from tests.support.servers import TOKEN, client, serving

# No schema knows a store's states, arms and rules, so a request that fits the schema may still get 422.
CONFIG = """
[checks.positive_data_acceptance]
expected-statuses = ["2xx", "404", "409", "422"]
"""
LEFT_OUT = (
    "negative_data_rejection",  # "true" and "0.1" have always served as a boolean and a number
    "ensure_resource_availability",  # it expects a dry run to be stored
)


def check(folder: Path, arguments: list[str]) -> int:
    store = folder / "store.db"
    rb.Scheduler.create(store, rb.Problem(budget=1, group=[rb.Group(states=2, rewards=[0, 1])]))
    (folder / "schemathesis.toml").write_text(CONFIG)
    port = free_port()
    with serving(store, port, "--engine", "local"), client(port) as http:
        first = {"states": {"0": 0, "a": 1}}
        http.post("/v1/decisions", json=first).raise_for_status()
        line = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"http://127.0.0.1:{port}/openapi.json",
        ]
        line += ["--checks=all", f"--exclude-checks={','.join(LEFT_OUT)}"]
        line += ["--max-examples=25", f"--header=Authorization: Bearer {TOKEN}", *arguments]
        return subprocess.run(line, cwd=folder, env=os.environ | {"NO_PROXY": "127.0.0.1"}).returncode


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(check(Path(temporary), sys.argv[1:]))
