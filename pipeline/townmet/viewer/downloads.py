"""Downloads, written by the code of `export`."""

import json
import shutil
import subprocess
import sys
import tempfile
import threading
import zipfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import tomli_w
from fastapi import Response
from fastapi.responses import FileResponse
from starlette.background import BackgroundTask
from starlette.exceptions import HTTPException

from townmet.common.errors import InputError, TownmetError
from townmet.export.writers import FORMATS, write_selection
from townmet.viewer.export_requests import ExportRequest
from townmet.viewer.messages import collected_warnings, for_visitors, without_paths
from townmet.viewer.site import Site

_SMALL = 250_000  # stored values to read; a township's whole record is well within it
_LARGE_AT_ONCE, _LARGE_WAITING = 2, 20
_LONGEST_S = 300


class Downloads:
    """A large one gets a process of its own, so that it does not hold up the map."""

    def __init__(self, site: Site) -> None:
        self._folder, self._about = site.folder, site.settings.publishers_words
        self._admitted = threading.Semaphore(_LARGE_WAITING)
        self._working = threading.Semaphore(_LARGE_AT_ONCE)

    def reply(self, query: Iterable[tuple[str, str]]) -> Response:
        """One file as it is, or several as a zip file. Warnings go in a header."""
        request = ExportRequest.of(query)
        scratch = tempfile.TemporaryDirectory(prefix="townmet")  # also goes if the visitor does
        try:
            warnings = self._write(request, Path(scratch.name) / "files")
            path = _as_one_file(Path(scratch.name) / "files")
        except BaseException:
            scratch.cleanup()
            raise
        return FileResponse(
            path,
            filename=path.name,
            headers={
                "Townmet-Warnings": json.dumps(warnings[:5]),
                "Townmet-Notes": json.dumps(list(filter(None, map(for_visitors, warnings[:5])))),
            },
            background=BackgroundTask(scratch.cleanup),
        )

    def _write(self, request: ExportRequest, into: Path) -> list[str]:
        into.mkdir()
        known = FORMATS[request.format]
        is_folder = request.format == "geotiff" or (
            request.options.per_township and request.format == "csv"
        )
        out = into / f"townmet{known.suffix}" if known.suffix and not is_folder else into
        with collected_warnings(self._folder) as warnings:
            selection = replace(request.selection(self._folder), about=self._about)
            if known.is_text and request.sizes(selection)["stored values to read"] <= _SMALL:
                write_selection(selection, str(out), request.format, request.options)
                return warnings
        if not self._admitted.acquire(blocking=False):
            raise HTTPException(503, "Too many large downloads are waiting. Try again in a minute.")
        try:
            with self._working:
                return self._in_a_process(request, out, into.with_name("about.toml"))
        finally:
            self._admitted.release()

    def _in_a_process(self, request: ExportRequest, out: Path, config: Path) -> list[str]:
        config.write_text(tomli_w.dumps({"about": self._about} if self._about else {}), "utf-8")
        command = [
            sys.executable,
            "-P",
            "-m",
            "townmet",
            "export",
            str(self._folder),
            f"--out={out}",
            f"--config={config}",
        ]
        if nice := shutil.which("nice"):
            command.insert(0, nice)
        try:
            done = subprocess.run(
                [*command, *request.flags], capture_output=True, text=True, timeout=_LONGEST_S
            )
        except subprocess.TimeoutExpired:
            raise HTTPException(413, f"That took over {_LONGEST_S} s. Ask for less.") from None
        lines = [line.partition(": ") for line in done.stderr.splitlines()]
        if done.returncode:
            errors = [text for kind, _, text in lines if kind == "error"] or ["The export failed."]
            raise (InputError if done.returncode == 2 else TownmetError)(errors[0])
        return [without_paths(text, self._folder) for kind, _, text in lines if kind == "warning"]


def _as_one_file(folder: Path) -> Path:
    files = sorted(folder.iterdir())
    if len(with_values := [file for file in files if file.suffix not in (".qml", ".md")]) == 1:
        return with_values[0]
    path = folder.with_name("townmet.zip")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as packed:
        for file in files:
            packed.write(file, file.name)
    return path
