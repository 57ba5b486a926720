import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def trials():
    """The folder of real trial data, which is other people's and is read in place."""
    folder = os.environ.get("DPTOST_TRIALS")
    if not folder:
        pytest.skip("real trial data is not part of the project: set DPTOST_TRIALS to its folder")
    return Path(folder).resolve()
