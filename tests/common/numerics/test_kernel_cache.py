import os
import resource
import subprocess
import sys
from functools import partial

import pytest

SCRIPT = """
import numpy as np
from rb_distributed.common.numerics.streams import uniforms
print(uniforms(0, 1, np.arange(1), 1)[0], sum(uniforms.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_a_cache_s_trouble_costs_a_compilation(tmp_path):
    def draw(**options):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output(
            [sys.executable, "-c", SCRIPT], env=environment, text=True, **options
        ).split()

    number, hits = draw(preexec_fn=partial(resource.setrlimit, resource.RLIMIT_FSIZE, (0, 0)))
    assert (hits, draw()) == ("0", [number, "0"])
    for pattern in ("*.nbi", "*.nbc"):
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(b"")
        assert [draw(), draw()] == [[number, "0"], [number, "1"]]
