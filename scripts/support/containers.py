"""Docker for the checks: an image built without a registry, and Compose projects that have no route out."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from tests.support import ROOT


def call(*line: Any, check: bool = True, **options: Any) -> str:
    """Its standard output, and its errors too if they are expected."""
    done = subprocess.run(list(map(str, line)), capture_output=True, text=True, **options)
    assert not (check and done.returncode), f"{line}: {done.stdout[-3000:]}{done.stderr[-3000:]}"
    return done.stdout.strip() if check else done.stdout + done.stderr


def docker(*line: Any, **options: Any) -> str:
    return call("docker", *line, **options)


@contextmanager
def built_image() -> Iterator[str]:
    """On a stand-in for the base image, with wheels that are fetched out here and served on an internal
    network.
    """
    name = f"rb-check-{secrets.token_hex(4)}"
    before = set(docker("images", "-aq").split())
    with tempfile.TemporaryDirectory() as folder:
        try:
            _import_base(Path(folder, "root"), f"{name}:base")
            wheels = _wheels(Path(folder, "wheels"))
            docker("network", "create", "--internal", name)
            docker(
                "run",
                "-d",
                "--name",
                name,
                "--network",
                name,
                "-v",
                f"{wheels}:/wheels:ro",
                "-w",
                "/wheels",
                f"{name}:base",
                "python3",
                "-m",
                "http.server",
            )
            options = f"PIP_OPTIONS=--no-index --trusted-host {name} --find-links http://{name}:8000"
            arguments = "--build-arg", f"BASE={name}:base", "--build-arg", options
            docker(
                "build",
                "--force-rm",
                "--network",
                name,
                *arguments,
                "--label",
                name,
                "-f",
                "deploy/Dockerfile",
                "-t",
                f"{name}:image",
                ".",
                cwd=ROOT,
            )
            assert "--find-links" not in docker("history", "--no-trunc", f"{name}:image")
            yield f"{name}:image"
        finally:
            docker("rm", "-f", name, check=False)
            docker("network", "rm", name, check=False)
            _remove_images_built_on(f"{name}:base", before)


def _import_base(root: Path, tag: str) -> None:
    call("debootstrap", "--variant=minbase", "--include=python3,python3-venv,wget", "bookworm", root)
    for settings in (root / "etc/apt/sources.list", root / "etc/resolv.conf"):
        settings.write_text("")
    for leftovers in ("var/cache/apt/archives", "var/lib/apt/lists", "var/log"):
        shutil.rmtree(root / leftovers)
    with subprocess.Popen(["tar", "-C", root, "-c", "."], stdout=subprocess.PIPE) as archive:
        docker("import", "-c", "ENV PATH=/usr/sbin:/usr/bin:/sbin:/bin", "-", tag, stdin=archive.stdout)


def _wheels(folder: Path) -> Path:
    """For Debian 12's Python."""
    version = (ROOT / "deploy" / "Dockerfile").read_text().partition("RAY_VERSION=")[2].split()[0]
    wanted = f"{ROOT}[serve]", "pyarrow", "hatchling", f"ray[default]=={version}"
    call(
        sys.executable,
        "-m",
        "pip",
        "download",
        "-d",
        folder,
        "--python-version",
        "3.11",
        "--only-binary",
        ":all:",
        *wanted,
    )
    return folder


def _remove_images_built_on(base: str, before: set[str]) -> None:
    first = docker("images", "-q", base, check=False).strip()
    for image in docker("images", "-aq").split():  # the newest first
        if first and image not in before and first in docker("history", "-q", image, check=False):
            docker("rmi", "-f", image, check=False)


class Project:
    """One of the Compose files as it is, but for the image, volumes of its own and an internal network."""

    def __init__(self, file: str, image: str, **variables: str) -> None:
        self.name = f"rbcheck{secrets.token_hex(4)}"
        self.network = f"{self.name}_default"
        self._environment = os.environ | variables | {"COMPOSE_HTTP_TIMEOUT": "300"}
        self._override = Path(tempfile.mkdtemp()) / "override.yaml"
        given = yaml.safe_load((ROOT / "deploy" / file).read_text())
        changes = {
            "services": {name: {"image": image} for name in given["services"]},
            "volumes": {name: {"name": f"{self.name}_{name}"} for name in given["volumes"]},
            "networks": {"default": {"internal": True}},
        }
        self._override.write_text(json.dumps(changes))
        tool = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
        self._line = [*tool, "-p", self.name, "-f", ROOT / "deploy" / file, "-f", self._override]

    def __call__(self, *line: Any, **options: Any) -> str:
        return call(*self._line, *line, env=self._environment, **options)

    def containers(self, service: str) -> list[str]:
        return self("ps", "-q", service).split()

    def close(self) -> None:
        self("down", "--volumes", "--timeout", 2, check=False)
        shutil.rmtree(self._override.parent)
