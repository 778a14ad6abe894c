"""The start of every command that reads stations: find the files, read them, check the values."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from townmet.arrays import DateLike, as_span, date_of, overlap
from townmet.errors import InputError, counted
from townmet.files import PathLike, Paths, guard_text, replacing
from townmet.progress import Progress, quietly
from townmet.radiation.solar import ra_on_days
from townmet.settings import Settings, with_arguments
from townmet.stations.findings import Findings
from townmet.stations.observations import Observations
from townmet.stations.plausibility import possible_days
from townmet.stations.quality import control
from townmet.stations.reading import FileRead, read_observations
from townmet.stations.siting import report_odd_elevations, report_out_of_range
from townmet.tables.sources import find_files
from townmet.townships.targets import load_targets

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Intake:
    observations: Observations
    days: range  # those asked for, from the first that has a row to the last
    asked: range  # the same, out to a start and an end that were given, but not past today
    files: list[FileRead]
    findings: Findings

    @property
    def rows(self) -> int:
        return len(self.observations.day[self.observations.rows(self.days)])

    @property
    def stations(self) -> int:
        return len(set(self.observations.ids[self.observations.sites_on(self.days)]))


def take_in(settings: Settings, start: DateLike | None, end: DateLike | None, progress: Progress = quietly) -> Intake:
    wanted = as_span(start, end)
    if not settings.inputs:
        raise InputError("Name the station files or folders to read, as arguments or with `inputs` in the config file.")
    findings = Findings()
    inputs, stations = find_files(settings.inputs, settings.out), find_files(settings.stations)
    observations, files = read_observations(inputs, stations, settings.input, findings, progress)
    years = observations.years(wanted)
    if not years:
        span = observations.span
        bounds = " ".join(f"{word} {date}" for word, date in (("from", start), ("up to", end)) if date)
        raise InputError(
            f"The input has no days {bounds}. Its days lie between {date_of(span[0])} and {date_of(span[-1])}."
        )
    days = range(years[0].start, years[-1].stop)
    control(observations, days, settings.qc.spatial, ra_on_days, findings)
    if settings.interpolation.method == "kriging":
        report_odd_elevations(observations, findings)
    asked = range(wanted.start if start else days.start, wanted.stop if end else days.stop)
    return Intake(observations, days, overlap(asked, possible_days()), files, findings)


def warn_of(findings: Findings) -> None:
    """A line for each kind of finding, with its first case."""
    counts = findings.counts()
    for (action, check), example in findings.examples().items():
        more = f" ({counts[action, check] - 1:,} more of this kind)" if counts[action, check] > 1 else ""
        log.warning(f"{action.capitalize()}: {example}{more}")


def refuse_overwriting(intake: Intake, out: PathLike | None) -> None:
    path = Path(out or "").expanduser()
    if path.is_file() and any(path.samefile(file.path) for file in intake.files):
        raise InputError(f"{out} is one of the inputs. Write to another file.")


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Rows in townmet's own input format."""
    frame = frame.copy(deep=False)
    for name in ("station_id", "name"):
        frame[name] = frame[name].map({text: guard_text(text) for text in frame[name].unique()})
    with replacing(path) as partial:
        frame.to_csv(partial, index=False, lineterminator="\n", date_format="%Y-%m-%d")


@dataclass(frozen=True)
class CheckSummary:
    files: pd.DataFrame  # path, format, rows, bytes, sha256, ignored
    stations: int
    rows: int
    first_day: str
    last_day: str
    values: pd.DataFrame  # count and mean of each variable, after quality control
    findings: pd.DataFrame


def check(
    inputs: Paths | None = None,
    *,
    stations: Paths | None = None,
    targets: PathLike | None = None,
    tidy: PathLike | None = None,
    findings: PathLike | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    settings: Settings | None = None,
    progress: Progress = quietly,
) -> CheckSummary:
    """Read and check station files as `run` does, but write no archive.

    `tidy` names a CSV for the accepted values, and `findings` one for what was rejected or suspect.
    """
    settings = with_arguments(settings, inputs=inputs, stations=stations, targets=targets)
    points = load_targets(settings.targets, None, settings.input.encoding)
    intake = take_in(settings, start, end, progress)
    observations = intake.observations
    report_out_of_range(observations, points, settings.interpolation.radius_km, intake.findings)
    warn_of(intake.findings)
    for path in (tidy, findings):
        refuse_overwriting(intake, path)
    if tidy is not None:
        write_table(observations.table(intake.days).sort_values("station_id", kind="stable"), Path(tidy))
        if any(path.samefile(tidy) for path in find_files(settings.inputs, settings.out)):
            log.warning(f"{tidy} now lies among the inputs, where it may override later corrections. Move it away.")
    if findings is not None:
        intake.findings.write(Path(findings))
    rows = observations.rows(intake.days)
    known = {name: column[rows][~np.isnan(column[rows])] for name, column in observations.values.items()}
    values = {name: (len(v), v.mean(dtype=float) if len(v) else np.nan) for name, v in known.items()}
    if not known["tmax"].size and not known["tmin"].size:
        log.warning(f"No temperature is left in {counted(intake.rows, 'row')}.")
    return CheckSummary(
        pd.DataFrame(intake.files),
        intake.stations,
        intake.rows,
        str(date_of(intake.days[0])),
        str(date_of(intake.days[-1])),
        pd.DataFrame.from_dict(values, orient="index", columns=["count", "mean"]),
        intake.findings.table(),
    )
