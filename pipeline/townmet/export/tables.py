"""CSV, in the provincial service's layout or a tidy one."""

import codecs
import re
import urllib.parse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np

from townmet.common.arrays import Array
from townmet.common.errors import InputError
from townmet.common.files import guard_text, replacing
from townmet.elements.catalogue import all_variables
from townmet.elements.table import ELEMENTS
from townmet.elements.variables import flags_of
from townmet.export.options import Options
from townmet.export.rows import as_lines, quoted, text_columns
from townmet.summaries.selection import Piece, Selection

LAYOUTS = ("acis", "tidy")
_KEY_TITLES = {
    "township_id": "Township",
    "date": "Date",
    "end_date": "End Date",
    "days": "Days",
}


def write_csv(selection: Selection, out: str, options: Options) -> list[Path]:
    """Rows run township by township, as the service's do."""
    if options.layout not in LAYOUTS:
        raise InputError(
            f"--layout is {options.layout!r}, but it should be {' or '.join(LAYOUTS)}."
        )
    tables = (
        _table(selection, piece, options.layout)
        for piece in selection.by_target(selection.with_flags())
    )
    if not options.per_township:
        with csv_file(Path(out), options.encoding) as file:
            for number, (header, lines) in enumerate(tables):
                file.write("\n".join([header, *lines] if number == 0 else lines) + "\n")
        return [Path(out)]
    paths = [Path(out) / f"{_file_name(code)}.csv" for code in selection.targets.index]
    unwritten, size = iter(paths), len(selection.periods)
    for header, lines in tables:
        for start in range(0, len(lines), size):
            with csv_file(next(unwritten), options.encoding) as file:
                file.write("\n".join([header, *lines[start : start + size]]) + "\n")
    return paths


def _file_name(code: str) -> str:
    return re.sub(r"[^\w .-]", lambda mark: urllib.parse.quote(mark[0], safe=""), code)


@contextmanager
def csv_file(path: Path, encoding: str) -> Iterator[TextIO]:
    refusal = f"{path} cannot be written with --encoding {encoding}"
    try:
        "".encode(codecs.lookup(encoding).name)
    except LookupError as error:
        raise InputError(f"{refusal}: {error}.") from None
    try:
        with replacing(path) as partial, partial.open("w", encoding=encoding, newline="") as file:
            yield file
    except UnicodeError as error:
        raise InputError(f"{refusal}: {error}.") from None


def id_texts(piece: Piece) -> Array:
    return np.array([quoted(guard_text(code)) for code in piece.targets.index], object)


def _table(selection: Selection, piece: Piece, layout: str) -> tuple[str, list[str]]:
    columns = text_columns(
        piece, selection.columns(selection.with_flags()), selection.period == "day"
    )
    columns = {"township_id": id_texts(piece), **columns}
    if layout == "acis":
        columns = _as_the_service(columns, "quality" in selection.variables)
    return ",".join(columns), as_lines(columns.values())


def _service_titles() -> dict[str, str]:
    """In the service's order, which has Tmin first. Deviations follow all values."""
    variables = all_variables()
    elements = list(dict.fromkeys(["tmin", *ELEMENTS]))
    names = elements + [name for element in elements for name in ELEMENTS[element].further]
    stored = [name for name in names if name in variables]
    titles = {name: variables[name].export_title for name in stored if variables[name].export_title}
    return _KEY_TITLES | titles


def _as_the_service(columns: dict[str, Array], with_quality: bool) -> dict[str, Array]:
    """The values first, each where the service's exports have it; then flags and counts."""
    titles = _service_titles()
    titled = {title: columns.pop(name) for name, title in titles.items() if name in columns}
    for name, title in titles.items():
        subject, flags = title.partition(" (")[0], flags_of(name)
        if title in titled and columns.keys() >= set(flags):
            n, c, f = (columns.pop(flag) for flag in flags)
            titled[f"{subject} Interpolation Flags"] = np.where(
                c == "", "N=0", '"N=' + n + ", C=" + c + ", F=" + f + '"'
            )
        if f"{name}_days" in columns:
            titled[f"{subject} Valid Days"] = columns.pop(f"{name}_days")
    return titled | {
        name: cells for name, cells in columns.items() if name != "quality" or with_quality
    }
