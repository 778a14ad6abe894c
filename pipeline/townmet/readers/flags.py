"""What a source's flag says of a value."""

import re
from enum import Enum

import numpy as np

from townmet.common.arrays import Array
from townmet.parsing.cells import TextColumn
from townmet.readers.evidence import ReadContext
from townmet.stations.records import Records


class Verdict(Enum):
    GOOD = ""
    UNKNOWN = "townmet does not know this flag; the value is used"
    ESTIMATED = "the source marks it estimated"
    UNUSABLE = "the source marks it missing or failed"
    SEVERAL_DAYS = "the source marks it a total of several days"
    UNCERTAIN = "the source marks the amount as unknown"
    FORECAST = "the source took it from a forecast model"
    PART_OF_DAY = "the source has it for only part of the day"


_WORDS = {
    Verdict.GOOD: r"|[atds0*†‡]|na|nan|null|none|ok|good|valid|actual|aggregated|computed|observed"
    r"|measured|passed|trace|verified",
    Verdict.UNUSABLE: r"[mnyl]|missing|unavail\w+|invalid|fail(ed)?|rejected|bad",
    Verdict.ESTIMATED: r"[efb]|estimated|interpolated|filled|modell?ed",
}
_OF_PRECIPITATION = {"a": Verdict.SEVERAL_DAYS, "f": Verdict.SEVERAL_DAYS, "c": Verdict.UNCERTAIN}
# GSOD's letter tells which reports make up the amount. Only D, F and G cover 24 hours.
_OF_GSOD = dict.fromkeys("abce", Verdict.PART_OF_DAY) | dict.fromkeys("hi", Verdict.UNCERTAIN)


def verdict_on(flag: str, element: str, format_: str) -> Verdict:
    flag = flag.strip().lower()
    if format_ == "GSOD":
        return _OF_GSOD.get(flag, Verdict.GOOD) if element == "precip" else Verdict.GOOD
    if format_ == "meteostat":  # its flags name where a value came from
        return Verdict.FORECAST if re.search("mosmix|forecast|model", flag) else Verdict.GOOD
    if match := re.match(r"(\w?) ?, ?(\w?) ?(,|$)", flag):  # GHCN's measurement and quality flags
        if match[2]:
            return Verdict.UNUSABLE
        return Verdict.UNCERTAIN if match[1] == "p" else Verdict.GOOD  # "missing presumed zero"
    if element == "precip" and flag in _OF_PRECIPITATION:
        return _OF_PRECIPITATION[flag]
    known = (verdict for verdict, words in _WORDS.items() if re.fullmatch(words, flag))
    return next(known, Verdict.UNKNOWN)


def apply_flags(
    records: Records, element: str, flags: TextColumn, format_: str, reading: ReadContext
) -> Array:
    """Leave out or report the flagged values. Gives the rows that are marked estimated."""
    verdicts = [verdict_on(text, element, format_) for text in flags.texts]

    def rows_with(verdict: Verdict) -> Array:
        return np.array([found is verdict for found in verdicts])[flags.codes]

    for verdict in Verdict:
        is_used = verdict is Verdict.ESTIMATED and reading.options.use_estimated
        if verdict not in verdicts or verdict is Verdict.GOOD or is_used:
            continue
        if verdict is Verdict.UNKNOWN:
            rows = np.flatnonzero(rows_with(verdict) & ~np.isnan(records.values[element]))
            reasons = [f"flagged {text!r}: {verdict.value}" for text in flags.at(rows)]
            records.report(reading.findings, "suspect", "flag", reasons, rows, element)
        else:
            records.leave_out(reading.findings, element, rows_with(verdict), "flag", verdict.value)
    return rows_with(Verdict.ESTIMATED)
