import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def samples():
    """The folder of real sample files, which are not part of the repository."""
    folder = os.environ.get("POLYRAY_SAMPLES")
    if not folder or not Path(folder).is_dir():
        pytest.skip("POLYRAY_SAMPLES does not name the sample folder")
    return Path(folder).resolve()
