"""Ray's life beside the jobs that use it, each in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile

import pytest
from support import PROBLEMS

SCRIPT = """
import json, sys
import ray
import rb_distributed as rb

starts, real_init = [], ray.init

def recorder(**options):
    starts.append(options.get("address"))
    if options.get("address") != "local":
        raise SystemExit("Ray was about to start with its defaults")
    return real_init(**options)

ray.init = recorder
rb.Scheduler.create(sys.argv[1], sys.argv[2])
first, second = (rb.Scheduler(sys.argv[1], engine="ray", actors=1) for _ in range(2))
first.close()
seen = {"step": second.decide({"a": 0}).step}
ray.shutdown()
try:
    second.decide({"a": 1})
except rb.RunError as error:
    seen["error"] = str(error)
second.close()
print(json.dumps({**seen, "starts": starts, "up": ray.is_initialized()}))
"""


@pytest.mark.ray
def test_ray_lasts_until_its_last_user_and_never_starts_by_itself(tmp_path):
    with tempfile.TemporaryDirectory(dir="/tmp", prefix="") as short:
        os.mkdir(temporary := f"{short}/一时目录夹")  # 19 characters, and too many bytes for Ray's sockets
        line = [sys.executable, "-c", SCRIPT, tmp_path / "store.db", PROBLEMS / "problem.toml"]
        done = subprocess.run(
            line, capture_output=True, text=True, timeout=300, env=os.environ | {"TMPDIR": temporary}
        )
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout)
    assert (seen["step"], seen["starts"], seen["up"]) == (1, ["local"], False)
    assert "Ray was shut down" in seen["error"]
