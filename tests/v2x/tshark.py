import shutil
import subprocess

import pytest

needs_tshark = pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")


def tshark_fields(capture, *fields):
    """A dict a frame, with the list of values that tshark finds for each field."""
    command = ["tshark", "-n", "-r", capture, "-T", "fields", *(f"-e{field}" for field in fields)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [
        {field: cell.split(",") if cell else [] for field, cell in zip(fields, line.split("\t"), strict=True)}
        for line in lines
    ]
