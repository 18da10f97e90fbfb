"""Importing this skips a test module where CARLA's client cannot be installed."""

import pytest

carla = pytest.importorskip("carla", reason="CARLA's wheel exists only for x86-64 and Python 3.12 or older")
