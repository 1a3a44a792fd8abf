"""Runs the `sh` and `python` blocks of the docs with the installed package, in a scratch folder.

Blocks marked `bash` need a cluster, a server or minutes, and have checks of their own.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]

if __name__ == "__main__":
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]:
        with tempfile.TemporaryDirectory() as folder:
            shutil.copytree(ROOT / "examples", Path(folder) / "examples")
            for language, code in re.findall(
                r"^```(sh|python)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL
            ):
                print(f"\n--- {page.name}\n{code}", flush=True)
                line = ["sh", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
                subprocess.run(line, cwd=folder, env=environment, check=True)
