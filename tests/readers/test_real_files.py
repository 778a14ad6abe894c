"""Station files as people saved them: no reader may change one that was right."""

import json

import pandas as pd
import pytest

import townmet
from support import real
from townmet.elements.catalogue import observed_elements


def misreadings(name, expected, tidy):
    townmet.check(
        real(f"real_files/{name}"),
        stations=real("real_files/stations.csv") if expected["needs_station_list"] else None,
        settings=townmet.load_settings(overrides=expected["settings"]),
        tidy=tidy,
    )
    rows = pd.read_csv(tidy)
    found = {
        element: [rows[element].count(), rows[element].sum()]
        for element in observed_elements()
        if element in rows and rows[element].count()
    }
    for element in found.keys() | expected["days_and_sum"].keys():
        days, total = expected["days_and_sum"].get(element, (0, 0))
        if found.get(element) != [days, pytest.approx(total, rel=2e-4, abs=0.06)]:
            yield f"{name}: {element} has {found.get(element)}, not {[days, total]}"


def test_every_element_of_every_real_file_has_its_days_and_sum(tmp_path):
    files = json.loads(real("real_files/expected.json").read_text())
    assert len(files) >= 32
    assert [
        fault
        for name, expected in files.items()
        for fault in misreadings(name, expected, tmp_path / "tidy.csv")
    ] == []
