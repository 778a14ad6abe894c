import numpy as np
import pandas as pd
import pytest

import townmet
from support import settings, write
from townmet.elements import registry
from townmet.elements.definition import Element, Observed, Variable
from townmet.elements.units import Quantity, spelled


@pytest.fixture
def invented():
    """An observed element and one derived from it, entered as the table enters its own."""
    depth = Quantity("depth", "cm", spelled("cm") | spelled("in", 2.54))
    registry.register(
        Element(
            "fluff",
            "fluff",
            Variable("Daily fluff", "cm", "cm", cell_method="sum", export_title="Fluff (cm)"),
            Observed(depth, limits=(0, 100), titles={"ECCC": "Total Fluff"}),
        )
    )
    registry.register(
        Element(
            "warm_fluff",
            "warm fluff",
            Variable("Daily warm fluff", "cm", "cm"),
            formula=lambda fluff, tmax: fluff * tmax / 10,
        )
    )
    yield
    del registry.ELEMENTS["fluff"], registry.ELEMENTS["warm_fluff"]


def test_an_invented_element_goes_from_a_csv_to_an_export(tmp_path, invented):
    text = "station_id,date,lat,lon,tmax,tmin,Total Fluff (in)\n"
    text += (
        "A,2021-06-01,53,-113,20,5,1\nA,2021-06-02,53,-113,25,5,2\nA,2021-06-03,53,-113,22,5,99.5"
    )
    targets = write(tmp_path / "t.csv", "id,lat,lon\nP,53,-113")
    chosen = settings(output__extra="fluff,warm_fluff")
    summary = townmet.run(
        write(tmp_path / "in.csv", text), tmp_path / "out", targets=targets, settings=chosen
    )
    assert pd.read_csv(summary.findings)["reason"].tolist() == ["fluff is outside 0 to 100"]

    townmet.export_archive(tmp_path / "out", tmp_path / "days.csv", format="csv")
    days = pd.read_csv(tmp_path / "days.csv")
    np.testing.assert_equal(days["Fluff (cm)"].to_numpy(), [2.54, 5.08, np.nan])
    np.testing.assert_equal(days["warm_fluff"].to_numpy(), [5.08, 12.7, np.nan])
    assert days["Fluff Interpolation Flags"][0] == "N=1, C=0.00, F=0.00"

    townmet.export_archive(
        tmp_path / "out", tmp_path / "all.csv", format="csv", period="all", end="2021-06-02"
    )
    total = pd.read_csv(tmp_path / "all.csv").iloc[0]
    assert (total["Fluff (cm)"], total["warm_fluff"]) == (7.62, 8.89)
