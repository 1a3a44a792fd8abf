import os
import resource
import shutil
import subprocess
import sys
from functools import partial

import pytest
from support import ROOT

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
    (file,) = tmp_path.rglob("*.nbc")
    file.write_bytes(b"")
    assert [draw(), draw()] == [[number, "0"], [number, "1"]]


@pytest.mark.slow
def test_each_kind_of_cpu_has_its_own_folder(tmp_path):
    for cpu in ({}, {"NUMBA_CPU_NAME": "generic"}):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)} | cpu
        subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment)
    assert len({file.parent for file in tmp_path.rglob("*.nbc")}) == 2


@pytest.mark.slow
def test_an_edit_compiles_the_kernels_that_depend_on_it_and_no_others(tmp_path):
    package = shutil.copytree(ROOT / "rb_distributed", tmp_path / "rb_distributed")
    script = "import rb_distributed.algorithm.planning.whittle" + SCRIPT

    def hits_after_editing(name):
        with (package / name).open("a") as file:
            file.write("# edited\n")
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-c", script]
        return int(subprocess.check_output(command, env=environment, cwd=tmp_path).split()[1])

    edited = "common/numerics/streams.py", "algorithm/planning/whittle.py", "common/numerics/compiled.py"
    assert list(map(hits_after_editing, edited)) == [0, 1, 0]
