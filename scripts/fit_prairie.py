"""Reproduce the coefficients of the radiation model `prairie`; print them as keyword defaults.

Usage: python scripts/fit_prairie.py ../shared/data
"""

import sys
from pathlib import Path

import townmet

SOURCES = (
    "alberta/acis_township_export_2017_2019.csv",
    "radiation/saskatchewan.csv",
    "radiation/northern_plains.csv",
)


def fit(data: Path) -> dict[str, float]:
    settings = townmet.load_settings(overrides={"radiation.model": "prairie"})
    calibration = townmet.calibrate([data / name for name in SOURCES], settings=settings)
    return calibration.fits[0].coefficients


if __name__ == "__main__":
    for name, value in fit(Path(sys.argv[1])).items():
        print(f"    {name}: Values = {value:.3f},")
