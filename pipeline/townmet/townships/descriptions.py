"""Legal land descriptions, as farmers and land titles write them."""

import re
from typing import NamedTuple

import numpy as np

from townmet.common.errors import InputError
from townmet.townships.survey import code_of, last_range, list_townships

_PART = r"(?:[NS][EW]|[NSEW])"  # a quarter or a half of a section
# Each of these patterns is applied in turn, to leave only numbers, compass points and labels.
_TIDYING = {
    r"^1\d\d/(.*)/\d\d?$": r"\1",  # a well's identifier holds a description
    r"\(?\b(?:PART|PORTION|PTN|PT|FRACTIONAL|FRAC|FR)(?:\b|(?=[NS][EW]))\.?\)?": " ",
    r"1/[24]|[¼½]|\b(?:QUARTER|QTR|HALF|OF|THE)\b": " ",
    r"(?<=\d)(?:ST|ND|RD|TH)\b": "",
    r"(NORTH|SOUTH)|(EAST|WEST)": lambda word: word[0][0],
    r"\b([NS])[. -]*([EW])(?![A-Z])": r"\1\2",
    r"(?<=\d)\s*(?:MERIDIAN|MER|M)\W*$": "",
}
_LABELS = {
    "subdivision": ("LSD", "LS"),
    "section": ("SECTION", "SEC"),
    "township": ("TOWNSHIP", "TWP", "TP", "T"),
    "range": ("RANGE", "RGE", "RG", "R"),
    "meridian": ("MERIDIAN", "MER", "M", "W"),
}
_SMALL_TO_LARGE = tuple(_LABELS)
_MILE_KM = 1.63  # with its road allowance
_SURVEY_ERROR_KM = 0.5  # of the computed outlines


class Description(NamedTuple):
    meridian: int
    range: int
    township: int
    section: int | None = None
    subdivision: int | None = None


def township_of(text: str) -> str | None:
    """The code of the township that a description lies in; None if the text is no description.

    `NW-12-53-24-W4`, `04-12-053-24W4`, `53-24-4` and a land title's `4;24;53;12;NW` all give
    `T053R24W4`. One that cannot exist is an InputError that says why.
    """
    description = parse_description(text)
    if description is None:
        return None
    if reason := _why_impossible(description):
        raise InputError(f"{text.strip()!r} is not an Alberta township or a part of one: {reason}.")
    return code_of(description.township, description.range, description.meridian)


def parse_description(text: str) -> Description | None:
    tidy = text.strip().upper()
    if re.fullmatch(r"[\d.]+[,;\s]+[-\u2212]?[\d.]+", tidy):
        return None  # a latitude and a longitude
    for pattern, replacement in _TIDYING.items():
        tidy = re.sub(pattern, replacement, tidy)  # type: ignore[call-overload]
    if re.search(r"[^A-Z0-9\s.,;:/_\u2010-\u2015-]|\d{4}", tidy):
        return None
    words = re.findall(r"[A-Z]+|[0-9]+", tidy)
    numbers = [int(word) for word in words if word.isdigit()]
    if not 3 <= len(numbers) <= 5:
        return None
    labels = _labels_of_numbers(words)
    if labels is None:
        return None
    from_small = _SMALL_TO_LARGE[-len(numbers) :]
    as_on_a_title = ";" in tidy or labels[0] == "meridian" or not words[-1].isdigit()
    as_on_a_title &= labels[-1] != "meridian"
    order = from_small[::-1] if as_on_a_title else from_small
    roles = [label or role for label, role in zip(labels, order, strict=True)]
    if set(roles) != set(order):
        return None
    return Description(**dict(zip(roles, numbers, strict=True)))


def _labels_of_numbers(words: list[str]) -> list[str] | None:
    """What the word before each number calls it, or ""; None if a word does not belong."""
    labels, label = [], ""
    count = sum(word.isdigit() for word in words)
    for position, word in enumerate(words):
        if word.isdigit():
            labels.append(label)
            label = ""
            continue
        named = [role for role, spellings in _LABELS.items() if word in spellings]
        # A first W is a west half, unless the meridian is not marked anywhere else.
        is_west_half = word == "W" and position == 0 and "W" in words[1:-1]
        if named and not is_west_half and position < len(words) - 1:
            label = named[0]
        elif not (re.fullmatch(_PART, word) and count > 3 and len(labels) in (0, count)):
            return None
    return labels


def _why_impossible(place: Description) -> str:
    if place.meridian not in (4, 5, 6):
        return f"Alberta lies west of the meridians 4, 5 and 6, not of {place.meridian}"
    if not 1 <= place.township <= 126:
        return f"townships run from 1 to 126, so there is no {place.township}"
    last = last_range(place.meridian, place.township)
    if last == 0:
        return f"at township {place.township}, W{place.meridian} lies in British Columbia"
    if not 1 <= place.range <= last:
        return f"at township {place.township}, the ranges of W{place.meridian} run from 1 to {last}"
    if place.subdivision is not None and not 1 <= place.subdivision <= 16:
        return f"legal subdivisions run from 1 to 16, so there is no {place.subdivision}"
    if place.section is None:
        return ""
    if not 1 <= place.section <= 36:
        return f"sections run from 1 to 36, so there is no {place.section}"
    if _is_cut_off(place, place.section):
        return f"range {place.range} is cut short there, and has no section {place.section}"
    return ""


def _is_cut_off(place: Description, section: int) -> bool:
    """Sections wind to and fro from the south-east corner, six to a row."""
    row, step = divmod(section - 1, 6)
    miles_from_east = 5 - step if row % 2 else step
    outline = list_townships().loc[code_of(place.township, place.range, place.meridian)]
    width_km = (outline["east"] - outline["west"]) * 111.5 * np.cos(np.radians(outline["lat"]))
    return bool(miles_from_east * _MILE_KM > width_km + _SURVEY_ERROR_KM)
