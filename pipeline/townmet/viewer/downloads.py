"""Downloads: the flags of `export` that a request may give, its limits, and writing the files."""

import json
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from fastapi import Response
from fastapi.responses import FileResponse
from pydantic import Field
from starlette.background import BackgroundTask
from starlette.exceptions import HTTPException

from townmet.common.errors import InputError, TownmetError
from townmet.common.messages import Message, gathering
from townmet.export.crop_models import CROP_MODELS
from townmet.export.options import REPEATABLE, Options, as_arguments, flag_types
from townmet.export.writers import FORMATS, format_named
from townmet.summaries.measures import is_carried, names_asked
from townmet.summaries.question import Question
from townmet.summaries.selection import Selection
from townmet.townships.rasters import grid_of
from townmet.viewer import export_process
from townmet.viewer.export_process import PICTURE, Job
from townmet.viewer.queries import ServedArchive, notes_of, without_paths

_SMALL = 250_000  # stored values to read; a township's whole record is well within it
_LARGE_AT_ONCE, _LARGE_WAITING = 2, 20
_LONGEST_S = 300
_MOST = {
    "values": 5_000_000,
    "stored values to read": 500_000_000,
    "pixels": 200_000_000,
    "files": 500,
}
_KM_PER_DEGREE = 111.2
# No flag may name a file or a database. A PROJ string could, so `crs` is a code.
_REFUSED = ("zones", "zone_field", "zone_layer", "table_prefix", "schema")
_NARROWED = {
    "format": str,
    "zone": str,
    "encoding": Annotated[str, Field(pattern=r"^[\w-]+$")],
    "crs": Annotated[str, Field(pattern=r"^(?i:EPSG):\d+$")],
    "resolution_m": Annotated[float, Field(ge=1, le=10_000)],
}


class Downloads:
    """Writes downloads. A large one gets its own process, so that it does not hold up the map."""

    def __init__(self) -> None:
        self._admitted = threading.Semaphore(_LARGE_WAITING)
        self._working = threading.Semaphore(_LARGE_AT_ONCE)

    def reply(self, served: ServedArchive, query: Iterable[tuple[str, str]]) -> Response:
        """One file as it is, or several as a zip file. Warnings go in a header."""
        job = _job_of(served, query)
        scratch = tempfile.TemporaryDirectory(prefix="townmet")  # also goes if the visitor does
        try:
            messages = self._write(job, Path(scratch.name) / "files")
            path = _as_one_file(Path(scratch.name) / "files")
        except BaseException:
            scratch.cleanup()
            raise
        warnings = [without_paths(message.text, served.folder) for message in messages]
        return FileResponse(
            path,
            filename=path.name,
            headers={
                "Townmet-Warnings": json.dumps(warnings[:5]),
                "Townmet-Notes": json.dumps(notes_of(messages)[:5]),
            },
            background=BackgroundTask(scratch.cleanup),
        )

    def _write(self, job: Job, into: Path) -> list[Message]:
        into.mkdir()
        known = FORMATS.get(job.format)  # none for a picture
        suffix = known.suffix if known else f".{PICTURE}"
        is_folder = job.format == "geotiff" or (job.options.per_township and job.format == "csv")
        out = into / f"townmet{suffix}" if suffix and not is_folder else into
        with gathering(pass_on=False) as messages:
            selection = job.selection()
            sizes = _sizes(job, selection)
            _refuse_too_large(sizes)
            if known and known.is_text and sizes["stored values to read"] <= _SMALL:
                job.write(selection, out)
                return messages
        if not self._admitted.acquire(blocking=False):
            raise HTTPException(503, "Too many large downloads are waiting. Try again in a minute.")
        try:
            with self._working:
                return self._in_a_process(job, out)
        finally:
            self._admitted.release()

    def _in_a_process(self, job: Job, out: Path) -> list[Message]:
        command = [sys.executable, "-P", "-m", export_process.__name__]
        if nice := shutil.which("nice"):
            command.insert(0, nice)
        try:
            done = subprocess.run(
                command, input=pickle.dumps((job, out)), capture_output=True, timeout=_LONGEST_S
            )
        except subprocess.TimeoutExpired:
            raise HTTPException(413, f"That took over {_LONGEST_S} s. Ask for less.") from None
        outcome = (
            TownmetError("The export failed.") if done.returncode else pickle.loads(done.stdout)
        )
        if isinstance(outcome, Exception):
            raise outcome
        return outcome


def _as_one_file(folder: Path) -> Path:
    files = sorted(folder.iterdir())
    if len(with_values := [file for file in files if file.suffix not in (".qml", ".md")]) == 1:
        return with_values[0]
    path = folder.with_name("townmet.zip")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as packed:
        for file in files:
            packed.write(file, file.name)
    return path


def _job_of(served: ServedArchive, query: Iterable[tuple[str, str]]) -> Job:
    """Read a query string.

    `base-c` stands for `base_c`, and a bare `latest` for `latest=true`.
    """
    types = {name: kind for name, kind in flag_types().items() if name not in _REFUSED}
    given: dict[str, Any] = {}
    for flag, text in query:
        name = flag.replace("-", "_")
        if name in REPEATABLE:
            given.setdefault(name, []).append(text)
        elif name in given:
            raise InputError(f"{flag} is given twice.")
        else:
            given[name] = text or (True if types.get(name) is bool else text)
    arguments = as_arguments(given, types | _NARROWED)
    format_ = arguments.get("format", "").lower()
    if format_ != PICTURE and format_named(format_).is_database:
        raise InputError("The viewer loads no database. Choose a format of files.")
    question, zone_name = Question.of(arguments), arguments.get("zone")
    if format_ == PICTURE and len(set(names_asked(question))) != 1:
        raise InputError("A picture shows one variable. Name it with variable=.")
    if zone_name is not None and (question.townships or question.at):
        raise InputError("Give zone, or township and at, but not both.")
    if zone_name is not None and (format_ in CROP_MODELS or "quality" in names_asked(question)):
        raise InputError("Crop-model weather and the flags in quality are of townships, not zones.")
    zone = None if zone_name is None else served.zone_named(zone_name)
    about = served.settings.publishers_words
    outlines = served.zones[1]["outline"] if served.zones and format_ == PICTURE else None
    return Job(served.folder, format_, question, Options.of(arguments), zone, about, outlines)


def _refuse_too_large(sizes: dict[str, int]) -> None:
    for what, size in sizes.items():
        if size > _MOST[what]:
            raise HTTPException(
                413,
                f"That is {size:,} {what}, and the most for one download is {_MOST[what]:,}. "
                "Ask for fewer days, places or variables.",
            )


def _sizes(job: Job, selection: Selection) -> dict[str, int]:
    places, periods = len(selection.targets), selection.periods
    variables = len(selection.variables)
    days = len(selection.days) if job.question.accumulate else sum(map(len, periods))
    days += 3 * 365 * is_carried(job.question)  # the run-up of snow and soil
    years = len(selection.normal.years) if selection.normal else 0
    is_raster = job.format in ("geotiff", "netcdf-grid")
    images = len(periods) * len(selection.columns(selection.variables))
    return {
        "values": places * len(periods) * variables,
        "stored values to read": len(selection.positions) * days * variables * (1 + years),
        "pixels": images * _pixels(job, selection) if is_raster else 0,
        "files": places if job.options.per_township or job.format in CROP_MODELS else 1,
    }


def _pixels(job: Job, selection: Selection) -> int:
    if grid := grid_of(selection.archive.targets):
        return grid.height * grid.width
    if not selection.are_townships:
        return 0
    edges = selection.targets
    height, width = (
        edges["north"].max() - edges["south"].min(),
        edges["east"].max() - edges["west"].min(),
    )
    area_km2 = height * width * np.cos(np.radians(edges["south"].min())) * _KM_PER_DEGREE**2
    return int(area_km2 * 1e6 / job.options.resolution_m**2)
