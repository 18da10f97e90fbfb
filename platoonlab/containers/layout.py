"""What the Dockerfile, the compose file and the entry point agree on."""

from pathlib import Path

IMAGE_UID = 10001
"""The Dockerfile's user."""

KEYS = Path("/keys")
PROJECT = Path("/project")
RUNS = PROJECT / "runs"
BUNDLE = Path("/scenario")
SHARED = Path("/controller")
SOURCE = Path("/source")
"""What the image would be built from today."""
