import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before anything imports numpy
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each command would compile townmet anew
os.environ["no_proxy"] = "127.0.0.1"

import hypothesis
import pytest

import townmet
from support import FARMS, SAMPLE, SAMPLE_STATIONS, settings, synthetic_network, write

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
    """Synthetic stations from 1999 to 20 June 2010, with precipitation, on the townships in
    `FARMS`.

    2002 is a drought. The station nearest Edmonton is out in 2001, and the last township has no
    station in range in the summers of 2000, 2003 and 2004. Tests only read it.
    """
    folder = tmp_path_factory.mktemp("decades")
    places = [
        (53.6, -113.4),
        (53.3, -113.9),
        (54, -113),
        (49.7, -112.7),
        (50, -113.2),
        (58.4, -117),
    ]
    rows = synthetic_network(places, "1999-01-01", "2010-06-20")
    year, month = rows["date"].str[:4].astype(int), rows["date"].str[5:7]
    rows["precip"] = (rows["precip"] * (1 - 0.6 * (year == 2002))).round(1)
    is_out = (rows["station_id"] == "SYN000") & (year == 2001)
    is_out |= (rows["lat"] > 58) & year.isin([2000, 2003, 2004]) & (month == "07")
    columns = ["station_id", "date", "lat", "lon", "tmax", "tmin", "precip"]
    townmet.run(
        write(folder / "synthetic.csv", rows.loc[~is_out, columns]),
        folder / "archive",
        targets=write(folder / "farms.txt", "\n".join(FARMS)),
        settings=settings(output__extra=["precip", "et0"]),
    )
    return folder / "archive"
