"""Elements that a file may hold but did not give: in doubt, or in a column that is not used."""

import re
from collections.abc import Collection, Sequence

from townmet.common.errors import InputError, some
from townmet.common.warning import warn
from townmet.elements.catalogue import measures_of, observed_elements
from townmet.elements.registry import ELEMENTS, TEMPERATURES
from townmet.stations.findings import Findings
from townmet.stations.records import Records

_NOT_THE_ELEMENT = (
    r"flag|indicat|attrib|source|complet|qc|gust|rafale|dir|chill|humidex|prob|cover|type|model"
)


def settle_doubts(records: Records, needed: Collection[str], findings: Findings) -> None:
    for name, message in records.doubts.items():
        if name in needed:
            raise InputError(message)
        reason = f"{name} is not read: {message.removeprefix(records.file).strip(': ')}"
        findings.add("note", "unit", reason, file=records.file, variable=name)


def warn_of_unused_columns(parts: Sequence[Records], needed: Collection[str]) -> None:
    """Name the columns that may hold a needed element, in files that gave none of it."""
    for name, observed in observed_elements().items():
        if name not in needed or not observed.looks_like:
            continue
        measures = [measure for measure in measures_of([name]) if measure not in TEMPERATURES]
        files_with: dict[str, list[str]] = {}
        for part in parts:
            for title in () if part.values.keys() & measures else part.ignored:
                words = title.lower().replace("_", " ")
                if re.search(observed.looks_like, words) and not re.search(_NOT_THE_ELEMENT, words):
                    files_with.setdefault(title, []).append(part.file)
        if files_with:
            files = list(
                dict.fromkeys(file for some_files in files_with.values() for file in some_files)
            )
            settings = " or ".join(f"input.columns.{measure}" for measure in measures)
            warn(
                f"No {ELEMENTS[name].subject} is read from {some(files, 3)}, where "
                f"{some([repr(title) for title in files_with])} is not used. If that is the day's "
                f"{ELEMENTS[name].subject}, name it with {settings}."
            )
