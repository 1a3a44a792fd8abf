"""Docker for the checks: images built without a registry, and Compose projects that have no route out.

The images are kept, so that the next check builds only what has changed. To remove them:
docker image prune --all --filter label=rb-check
"""

import hashlib
import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

import yaml

from tests.support import ROOT

DEBIAN = "rb-check-debian"
IMAGE = "rb-check-image"
FROM_WHEELS = "--no-index --find-links /wheels"


def call(*line: Any, check: bool = True, **options: Any) -> str:
    """Its standard output, and its errors too if they are expected."""
    done = subprocess.run(list(map(str, line)), capture_output=True, text=True, **options)
    assert not (check and done.returncode), f"{line}: {done.stdout[-3000:]}{done.stderr[-3000:]}"
    return done.stdout.strip() if check else done.stdout + done.stderr


def docker(*line: Any, **options: Any) -> str:
    return call("docker", *line, **options)


def build(tag: str, *line: Any, **options: Any) -> str:
    docker("build", "--force-rm", "--network", "none", "--tag", tag, *line, **options)
    return tag


def product_image() -> str:
    """deploy/Dockerfile, on the stand-in for its base."""
    arguments = "--build-arg", f"BASE={base_image()}", "--build-arg", f"PIP_OPTIONS={FROM_WHEELS}"
    build(IMAGE, *arguments, "--file", ROOT / "deploy" / "Dockerfile", ROOT)
    assert "--find-links" not in docker("history", "--no-trunc", IMAGE)
    return IMAGE


def requirements() -> list[str]:
    """What the files in deploy/ install, but for the package itself."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    version = re.search(r"RAY_VERSION=(\S+)", (ROOT / "deploy" / "Dockerfile").read_text())[1]
    serve = project["optional-dependencies"]["serve"]
    return [*project["dependencies"], *serve, "pyarrow", f"ray[default]=={version}"]


def base_image() -> str:
    """Debian 12 with its Python, and in /wheels all that pip will ask for."""
    wanted = [*requirements(), "hatchling"]
    tag = f"rb-check-base:{hashlib.sha256(str(wanted).encode()).hexdigest()[:12]}"
    if docker("images", "--quiet", tag):
        return tag
    if not docker("images", "--quiet", DEBIAN):
        _import_debian()
    with tempfile.TemporaryDirectory() as folder:
        options = "--dest", Path(folder, "wheels"), "--python-version", "3.11", "--only-binary", ":all:"
        call(sys.executable, "-m", "pip", "download", *options, *wanted)
        Path(folder, "Dockerfile").write_text(f"FROM {DEBIAN}\nCOPY wheels /wheels\n")
        return build(tag, folder)


def _import_debian() -> None:
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder, "root")
        packages = "python3,python3-venv,wget,openssh-server,rsync"
        call("debootstrap", "--variant=minbase", f"--include={packages}", "bookworm", root)
        for settings in (root / "etc/apt/sources.list", root / "etc/resolv.conf"):
            settings.write_text("")
        for leftovers in ("var/cache/apt/archives", "var/lib/apt/lists", "var/log"):
            shutil.rmtree(root / leftovers)
        changes = "--change", "ENV PATH=/usr/sbin:/usr/bin:/sbin:/bin", "--change", "LABEL rb-check=1"
        with subprocess.Popen(["tar", "-C", root, "-c", "."], stdout=subprocess.PIPE) as archive:
            docker("import", *changes, "-", DEBIAN, stdin=archive.stdout)


class Project:
    """One of the Compose files as it is, but for the image, volumes of its own and an internal network."""

    def __init__(self, compose: list[str], file: str, **variables: str) -> None:
        self.name = f"rbcheck{secrets.token_hex(4)}"
        self.network = f"{self.name}_default"
        self._environment = os.environ | variables | {"COMPOSE_HTTP_TIMEOUT": "300"}
        self._override = Path(tempfile.mkdtemp()) / "override.yaml"
        given = yaml.safe_load((ROOT / "deploy" / file).read_text())
        changes = {
            "services": {name: {"image": IMAGE} for name in given["services"]},
            "volumes": {name: {"name": f"{self.name}_{name}"} for name in given["volumes"]},
            "networks": {"default": {"internal": True}},
        }
        self._override.write_text(json.dumps(changes))
        self._line = [*compose, "-p", self.name, "-f", ROOT / "deploy" / file, "-f", self._override]

    def __call__(self, *line: Any, **options: Any) -> str:
        return call(*self._line, *line, env=self._environment, **options)

    def containers(self, service: str) -> list[str]:
        return self("ps", "-q", service).split()

    def close(self) -> None:
        self("down", "--volumes", "--timeout", 2, check=False)
        shutil.rmtree(self._override.parent)
