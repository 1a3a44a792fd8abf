#!/usr/bin/env bash
# The tests, with the lowest declared version of each dependency. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/../support/environment.sh" dev
cd "$root"
[ -x "${uv:=$(command -v uv || echo "$venv/bin/uv")}" ] || "$venv/bin/python" -m pip install --quiet uv
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
"$venv/bin/python" - >"$scratch/lowest.txt" <<'PYTHON'
import tomllib

project = tomllib.load(open("pyproject.toml", "rb"))["project"]
for requirement in project["dependencies"] + sum(map(project["optional-dependencies"].get, ("gym", "serve")), []):
    print(requirement.split(",")[0].replace(">=", "=="))
for requirement in project["optional-dependencies"]["dev"] + project["optional-dependencies"]["cluster"]:
    if not requirement.startswith(("rb-distributed", "import-linter")):  # the linter needs a newer rich
        print(requirement)
PYTHON
grep == "$scratch/lowest.txt"
"$uv" venv --quiet --python "${PYTHON:-$venv/bin/python}" "$scratch/venv"
# Under PYTHONDONTWRITEBYTECODE, each of Ray's processes would otherwise compile all that it imports.
"$uv" pip install --quiet --compile-bytecode --python "$scratch/venv" --requirements "$scratch/lowest.txt" --editable .
OPENBLAS_NUM_THREADS=1 NUMBA_CACHE_DIR=$scratch "$scratch/venv/bin/python" -m pytest --numprocesses=2 --dist=loadgroup --no-loadscope-reorder "$@"
