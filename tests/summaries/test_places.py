"""A list of fields: each row comes back, in order, with its own columns as text."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import townmet
from support import FARMS, load, write
from townmet.cli.commands import app
from townmet.export.options import flag_types

FIELDS = pd.DataFrame(
    {
        "Policy": ["007", "1e3", "007", "=1+1"],
        "Propriétaire": ['Côté, "Jr"', "NA", "", "Two\nlines"],
        "Parcel": ["Pt NW 12-53-24 W4", "SE-1-9-21-W4", "4;24;53;13;NE", "pt. sw 2-54-24-w4m"],
        "date": ["12-05-24", "", "", "-3.5"],
    }
)
CODES = ["T053R24W4", "T009R21W4", "T053R24W4", "T054R24W4"]
MONTHS = {"variables": "precip", "period": "month", "season": "05-01:06-30", "start": "2009-01-01"}


def test_locate_keeps_order_and_repeats():
    given = ["Part of the NW 1/4 12-53-24 W4", (49.7, -112.8), "49.7,-112.8", "PtSE 1-53-24-4"]
    assert townmet.locate(given) == ["T053R24W4", "T009R21W4", "T009R21W4", "T053R24W4"]
    assert townmet.locate("53-24-4") == townmet.locate((53.58, -113.48)) == ["T053R24W4"]


def test_all_bad_places_are_named_at_once(decades, tmp_path):
    lines = ["id,land", "1,NW 12-53", "2,53-24-4", "3,NW-40-53-24-W4", "", "5,", "6,60-1-5"]
    with pytest.raises(townmet.InputError) as refusal:
        townmet.summarise(decades, places=write(tmp_path / "a.csv", "\n".join(lines)))
    head, *named = str(refusal.value).split("\n")
    assert "a.csv has 4 places" in head and "no 40" in named[1] and "T060R01W5" in named[3]
    assert [line.split(":")[0].strip() for line in named] == [f"line {n}" for n in (2, 4, 6, 7)]
    with pytest.raises(townmet.InputError, match=r"(?s)place 1.*place 3.*place 4"):
        townmet.locate([(53.5, 113.5), "53-24-4", None, (np.nan, np.nan)])


@pytest.mark.parametrize(
    "content",
    [
        FIELDS.to_csv(index=False).encode("utf-8-sig"),
        FIELDS.to_csv(index=False, sep=";", lineterminator="\r\n").encode("cp1252"),
        FIELDS.to_csv(index=False, sep="\t").encode("utf-16"),
        FIELDS.to_csv(index=False, sep=";", quoting=1).encode(),
        gzip.compress(FIELDS.to_csv(index=False).encode()),
        ("sep=,\nFields insured in 2024,,,\n,,,\n" + FIELDS.to_csv(index=False) + ",,,\n").encode(),
        FIELDS.to_parquet(),
    ],
    ids=["bom", "windows", "utf-16", "quoted", "gzip", "heading", "parquet"],
)
def test_a_list_may_be_saved_in_any_way(decades, tmp_path, content):
    found = townmet.summarise(decades, places=write(tmp_path / "a", content), latest=True)
    assert found["township"].values.tolist() == CODES
    assert {name: found[name].values.tolist() for name in FIELDS} == FIELDS.to_dict("list")


def test_a_workbook_with_a_sheet_of_notes(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"Notes": ["Renewed in March"]}).to_excel(book, sheet_name="Notes")
        FIELDS.to_excel(book, sheet_name="Fields", index=False, startrow=2, startcol=1)
    assert townmet.locate(tmp_path / "a.xlsx") == CODES


@pytest.mark.parametrize(
    "text",
    [
        "4;24;53;12;NW\n4;21;9;1;SE",
        "LLD\nNW 12, 53, 24 W4\nSE 1, 9, 21 W4",
        "7,53-24-4\n8,9-21-4",
        "name;Latitude;Longitude\na;53,58;-113,48\nb;49,7;-112,8",
        "Legal,lat,lon\n53-24-4,,\n,49.7,-112.8",
        "sown,lat,lon\n5/15/04,53.58,-113.48\n5/16/04,49.7,-112.8",
        "sown,Legal land\n15-5-4,53-24-4\n16-5-4,9-21-4",
    ],
)
def test_lists_of_other_shapes(tmp_path, text):
    assert townmet.locate(write(tmp_path / "a.csv", text)) == CODES[:2]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,b\n1,2", "needs a column of land descriptions"),
        ("home,field\n53-24-4,9-21-4", "line 2 .* different townships"),
        ("name,land\nA,53-24-4\nB,53-24-4,Jr", "line 3 has more cells"),
        ('name,land\nA,53-24-4\n"B,53-24-4\nC,9-21-4', "line 3: a quotation mark"),
        ("NW 12-53\n53-24-4", "line 1"),
        ("lat,lon\n", "no rows"),
    ],
)
def test_a_list_in_doubt_is_refused(tmp_path, text, words):
    with pytest.raises(townmet.InputError, match=words):
        townmet.locate(write(tmp_path / "a.csv", text))


def test_each_row_gets_its_own_months_in_each_table(decades, tmp_path):
    rain = load(decades)["precip"]
    expected = [
        rain.sel(township=code, time=month).sum().item()
        for code in CODES
        for month in ("2009-05", "2009-06", "2010-05")
    ]
    asked = MONTHS | {"end": "2010-05-31"}
    flags = [f"--{name.removesuffix('s')}={value}" for name, value in asked.items()]
    flags += ["--places", write(tmp_path / "fields.csv", FIELDS), "--out", tmp_path / "a.csv"]
    done = CliRunner().invoke(
        app, ["export", str(decades), "--format=csv", "--layout=tidy", *map(str, flags)]
    )
    assert done.exit_code == 0, done.output
    table = pd.read_csv(tmp_path / "a.csv", dtype=str, keep_default_na=False)
    assert list(table)[:6] == ["Policy", "Propriétaire", "Parcel", "date_2", "township_id", "date"]
    assert table[::3].iloc[:, :4].values.tolist() == FIELDS.replace("=1+1", "'=1+1").values.tolist()
    np.testing.assert_allclose(table["precip"].astype(float), expected, atol=0.006)

    for name in ("json", "parquet"):
        townmet.export_archive(decades, tmp_path / f"a.{name}", format=name, places=FIELDS, **asked)
    rows = pd.DataFrame(json.loads((tmp_path / "a.json").read_text())["rows"])
    for found in (rows, pd.read_parquet(tmp_path / "a.parquet")):
        assert found.iloc[:4, :4].values.tolist() == FIELDS.values.tolist()
        np.testing.assert_allclose(found["precip"], np.reshape(expected, (4, 3)).T.flat, atol=0.006)


def test_other_formats_take_each_township_once_or_refuse(decades, tmp_path):
    fields, year = write(tmp_path / "f.csv", FIELDS), {"start": "2009-01-01", "end": "2009-12-31"}
    assert (
        len(townmet.export_archive(decades, tmp_path, format="apsim", places=fields, **year)) == 3
    )
    with pytest.raises(townmet.InputError, match="would merge"):
        townmet.export_archive(decades, tmp_path / "a.gpkg", format="gpkg", places=fields)
    with pytest.raises(townmet.InputError, match="would be lost"):
        townmet.export_archive(decades, fields, format="csv", places=fields)
    assert "places" not in flag_types()  # or a web request could name a file of the server


def test_a_seasons_months_are_cut_to_it_and_so_is_their_normal(decades):
    rain = load(decades)["precip"].sel(township=FARMS[1]).to_series()
    asked = {"variables": "precip", "townships": FARMS[1], "period": "month", "normal": "2001-2008"}
    asked |= {"season": "12-15:02-28"}
    found = townmet.summarise(decades, start="2006-07-01", end="2007-06-30", **asked).squeeze()
    assert found["days"].values.tolist() == [17, 31, 28]
    usual = [rain[f"{year}-02-01" : f"{year}-02-28"].sum() for year in range(2001, 2009)]
    assert found["precip_normal"][2] == pytest.approx(np.mean(usual), abs=0.006)
    assert found["precip"][0] == pytest.approx(rain["2006-12-15":"2006-12-31"].sum(), abs=0.006)
    assert townmet.summarise(decades, latest=True, **asked)["time"] == np.datetime64("2010-02-01")
