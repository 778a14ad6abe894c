"""Legal land descriptions."""

import pytest

import townmet
from support import HEADER, load, write
from townmet.townships.descriptions import township_of


@pytest.mark.parametrize(
    "text",
    [
        *("NW-12-53-24-W4", "04-12-053-24W4", "53-24-W4", "53-24-4", "4;24;53;12;NW"),
        *("nw 12 53 24 w4m", "NW12-53-24-4", "N.W. 1/4 Sec. 12, Twp. 53, Rge. 24, W4M"),
        *("12-53-24-W4", "t53r24w4", "W 12-53-24-W4", "100/04-12-053-24W4/00", "4;24;53"),
        "Meridian 4 Range 24 Township 53 Section 12 Quarter North West",
        "LSD 4, Section 12, Township 53, Range 24, West of the 4th Meridian",
    ],
)
def test_spellings(text):
    assert township_of(text) == "T053R24W4"


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("NW-37-53-24-W4", "sections run from 1 to 36"),
        ("17-12-53-24-W4", "subdivisions run from 1 to 16"),
        ("53-24-W3", "meridians 4, 5 and 6"),
        ("127-1-W4", "townships run from 1 to 126"),
        ("53-30-W4", "ranges of W4 run from 1 to 28"),
        ("10-5-W6", "British Columbia"),
    ],
)
def test_one_that_cannot_exist_says_why(text, reason):
    with pytest.raises(townmet.InputError, match=reason):
        township_of(text)


@pytest.mark.parametrize("text", ["home farm", "2024-05-01", "53-24", "53.5,-113.5", "plot 1-2-4"])
def test_other_text_is_no_description(text):
    assert township_of(text) is None


def test_a_list_of_targets_takes_them(tmp_path):
    inputs = write(tmp_path / "in.csv", HEADER + "A,2021-06-01,53,-113,20,5")
    farms = write(tmp_path / "farms.txt", "NW-12-53-24-W4\nSE-1-53-24-W4\n4;21;9;3;SW\n")
    townmet.run(inputs, tmp_path / "out", targets=farms)
    assert sorted(load(tmp_path / "out")["township"].values) == ["T009R21W4", "T053R24W4"]
    with pytest.raises(townmet.InputError, match=r"line 2.*sections run"):
        townmet.run(inputs, tmp_path / "b", targets=write(farms, "53-24-4\nNW-40-53-24-W4\n"))
