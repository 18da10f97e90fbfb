"""A base image for the Dockerfile that needs no registry: Debian's Python, and wheels fetched by the host."""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.conftest import CHECKOUT

# The host's pip picks the wheels, so the image's Python must be of the same version.
_SUITE_WITH_PYTHON = {(3, 11): "bookworm", (3, 13): "trixie"}
USERS_LIBRARY = "sortedcontainers"
"""One that platoonlab does not need. The base image has its wheel, and does not install it."""
_WITH_WHEELS = "FROM {debian}\nCOPY wheels /wheels\nENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels\n"


def run(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def succeeds(*words):
    return bool(shutil.which(words[0])) and subprocess.run(words, capture_output=True).returncode == 0


def build_wheel(checkout, folder):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, checkout)
    return next(folder.glob("platoonlab-*.whl"))


def base_image():
    """Built once and kept. Where images can be pulled, PLATOONLAB_BASE_IMAGE saves the trouble."""
    if chosen := os.environ.get("PLATOONLAB_BASE_IMAGE"):
        return chosen
    suite = _SUITE_WITH_PYTHON.get(sys.version_info[:2])
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    wanted = [*project["project"]["dependencies"], *project["build-system"]["requires"], USERS_LIBRARY]
    digest = hashlib.sha256(f"{wanted}{(CHECKOUT / 'constraints.txt').read_text()}".encode()).hexdigest()
    debian, image = f"platoonlab-test-base:{suite}", f"platoonlab-test-base:{suite}-{digest[:12]}"
    if succeeds("docker", "image", "inspect", image):
        return image
    if not (suite and os.geteuid() == 0 and shutil.which("debootstrap")):
        pytest.skip(
            "building a base image needs root, debootstrap and Python 3.11 or 3.13; "
            "or set PLATOONLAB_BASE_IMAGE=python:3.11-slim-bookworm"
        )
    with tempfile.TemporaryDirectory() as context, ThreadPoolExecutor() as pool:
        bootstrapped = pool.submit(_bootstrap, suite, debian)
        pip = (sys.executable, "-m", "pip", "wheel", "--constraint", CHECKOUT / "constraints.txt")
        run(*pip, "--wheel-dir", Path(context, "wheels"), *wanted)
        bootstrapped.result()
        Path(context, "Dockerfile").write_text(_WITH_WHEELS.format(debian=debian))
        run("docker", "build", "--tag", image, context)
    return image


def _bootstrap(suite, image):
    if succeeds("docker", "image", "inspect", image):
        return
    with tempfile.TemporaryDirectory() as scratch:
        root, archive = Path(scratch, "root"), Path(scratch, "root.tar")
        run("debootstrap", "--variant=minbase", "--include=python3-venv", suite, root)
        needless = (
            f"--exclude=./{part}"
            for part in ("var/cache", "var/lib/apt", "usr/share/doc", "usr/share/locale")
        )
        run("tar", "--create", "--one-file-system", "--file", archive, *needless, "--directory", root, ".")
        run("docker", "import", archive, image)
