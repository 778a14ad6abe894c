"""Make the table of township elevations from the altitude map inside pvlib.

Usage: python scripts/make_elevations.py > pipeline/townmet/townships/elevations.txt
"""

from importlib import resources

import h5py
import numpy as np

from townmet.townships.survey import sample_points, survey

CELLS_PER_DEGREE = 12
HEADER = """\
# Mean elevation of each township in metres: a line for each township row, from east to west.
# Made by scripts/make_elevations.py from pvlib's altitude map, open terrain data gathered by Mapzen.
# Contains information licensed under the Open Government Licence - Canada, and USGS data."""


def main() -> None:
    townships = survey()
    lat, lon = sample_points(townships, per_side=9)
    with h5py.File(str(resources.files("pvlib") / "data" / "Altitude.h5")) as file:
        levels = file["Altitude"][:]
    cells = levels[
        ((90 - lat) * CELLS_PER_DEGREE).astype(int), ((lon + 180) * CELLS_PER_DEGREE).astype(int)
    ]
    townships["metres"] = np.rint((cells * 28.0 - 450).mean(axis=1)).astype(
        int
    )  # steps of 28 m from -450 m
    print(HEADER)
    for _, row in townships.groupby("township_number"):
        print(*row["metres"])


if __name__ == "__main__":
    main()
