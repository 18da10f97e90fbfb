import os
from pathlib import Path

import pytest

# As the command does. Idle BLAS threads spin, and would take the cores from other tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

CHECKOUT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def shared_data():
    folder = CHECKOUT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside reference data is not in ../shared/data")
    return folder
