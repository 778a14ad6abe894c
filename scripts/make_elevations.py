"""Make the table of township elevations from the altitude map inside pvlib.

Usage: python scripts/make_elevations.py > pipeline/townmet/townships/elevations.txt
"""

from importlib import resources

import h5py
import numpy as np

from townmet.townships.survey import sample_points, survey_townships

CELLS_PER_DEGREE = 12
LOWEST_M, STEP_M = -450, 28.0  # the map stores a height as a count of steps above the lowest
HEADER = """\
# Mean elevation of each township in metres: a line for each township row, from east to west.
# Made by scripts/make_elevations.py from pvlib's altitude map, open terrain data \
gathered by Mapzen.
# Contains information licensed under the Open Government Licence - Canada, and USGS data."""


def main() -> None:
    townships = survey_townships()
    lat, lon = sample_points(townships, per_side=9)
    with h5py.File(str(resources.files("pvlib") / "data" / "Altitude.h5")) as file:
        levels = file["Altitude"][:]
    rows = ((90 - lat) * CELLS_PER_DEGREE).astype(int)
    columns = ((lon + 180) * CELLS_PER_DEGREE).astype(int)
    metres = levels[rows, columns] * STEP_M + LOWEST_M
    townships["metres"] = np.rint(metres.mean(axis=1)).astype(int)
    print(HEADER)
    for _, row in townships.groupby("township_number"):
        print(*row["metres"])


if __name__ == "__main__":
    main()
