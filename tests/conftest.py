import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["no_proxy"] = "127.0.0.1"

import hypothesis
import pytest

import townmet
from support import SAMPLE, SAMPLE_STATIONS, settings

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """The synthetic sample from 20 December 2023 to 10 February 2024, on all townships.

    Tests only read it.
    """
    folder = tmp_path_factory.mktemp("archive")
    chosen = settings(output__extra=["ra", "et0"], interpolation__radius_km=110)
    townmet.run(
        SAMPLE,
        folder,
        stations=SAMPLE_STATIONS,
        start="2023-12-20",
        end="2024-02-10",
        settings=chosen,
    )
    return folder
