"""Reproduce the coefficients of `prairie` and `prairie_humidity`; print them as keyword defaults.

Usage: python scripts/fit_prairie.py ../shared/data
"""

import sys
from pathlib import Path

import townmet

SOURCES = (
    "alberta/acis_township_export_2017_2019.csv",  # the only one with humidity
    "radiation/saskatchewan.csv",
    "radiation/northern_plains.csv",
)


def fit(data: Path, model: str = "prairie") -> dict[str, float]:
    sources = SOURCES if model == "prairie" else SOURCES[:1]
    settings = townmet.load_settings(overrides={"radiation.model": model})
    calibration = townmet.calibrate([data / name for name in sources], settings=settings)
    return calibration.fits[0].coefficients


if __name__ == "__main__":
    for model in ("prairie", "prairie_humidity"):
        print(model)
        for name, value in fit(Path(sys.argv[1]), model).items():
            print(f"    {name}: Values = {value:.3f},")
