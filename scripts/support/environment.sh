# Sourced by the other scripts: makes sure that .venv holds the project, with the extras named in $1.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
venv=$root/.venv
extras=${1:-}

find_python() {
  for candidate in ${PYTHON:-} python3 python3.14 python3.13 python3.12 python3.11 python; do
    if "$candidate" -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15))' 2>/dev/null; then
      echo "$candidate"
      return
    fi
  done
  echo "error: rb-distributed needs Python 3.11 to 3.14; set PYTHON to one" >&2
  return 1
}

if ! cmp -s "$root/pyproject.toml" "$venv/installed-$extras"; then
  echo "Installing into $venv ..." >&2
  if [ ! -x "$venv/bin/python" ]; then
    python=$(find_python)
    "$python" -m venv "$venv"
  fi
  # uv is several times faster, but does not read pip's configuration, so pip is the fallback.
  project=$root${extras:+[$extras]}
  pip() {
    # An environment that uv made has no pip.
    "$venv/bin/python" -m pip --version >/dev/null 2>&1 || "$venv/bin/python" -m ensurepip >/dev/null
    "$venv/bin/python" -m pip install --quiet "$@"
  }
  uv=$(command -v uv || echo "$venv/bin/uv")
  {
    { [ -x "$uv" ] || pip uv; } &&
      "$uv" pip install --quiet --compile-bytecode --python "$venv/bin/python" --editable "$project" ||
      pip --editable "$project"
  } >&2
  cp "$root/pyproject.toml" "$venv/installed-$extras"
fi
