import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["no_proxy"] = "127.0.0.1"

import hypothesis
import pytest

import townmet
from support import FARMS, SAMPLE, SAMPLE_STATIONS, real, settings, write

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


@pytest.fixture(scope="session")
def decades(tmp_path_factory):
    """Real stations from 1999 to 20 June 2010, with precipitation, on the townships in `FARMS`.

    The last of those has many days with no station in range. Tests only read it.
    """
    folder = tmp_path_factory.mktemp("decades")
    townmet.run(
        real("networks/prairie_1981_2010.csv.gz"),
        folder / "archive",
        stations=real("networks/prairie_stations.csv"),
        targets=write(folder / "farms.txt", "\n".join(FARMS)),
        start="1999-01-01",
        end="2010-06-20",
        settings=settings(output__extra=["precip", "et0"]),
    )
    return folder / "archive"
