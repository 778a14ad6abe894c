"""`check`: read and check station files, and write no archive."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from townmet.checks.overrides import warn_of_unmatched
from townmet.common.days import DateLike, date_of
from townmet.common.errors import InputError, counted
from townmet.common.files import PathLike, as_path
from townmet.common.messages import Progress, quietly, warn
from townmet.ingest.input_files import find_files
from townmet.ingest.steps import read_and_check
from townmet.settings.model import Inputs, Settings, with_arguments
from townmet.stations.observations import write_table
from townmet.townships.targets import load_targets


@dataclass(frozen=True)
class CheckSummary:
    files: pd.DataFrame  # path, format, rows, bytes, sha256, ignored
    stations: int
    rows: int
    first_day: str
    last_day: str
    values: pd.DataFrame  # count and mean of each variable, after quality control
    findings: pd.DataFrame
    tables: pd.DataFrame  # how each file, sheet or part was understood


def check(
    inputs: Inputs | None = None,
    *,
    stations: Inputs | None = None,
    targets: PathLike | None = None,
    tidy: PathLike | None = None,
    findings: PathLike | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    settings: Settings | None = None,
    progress: Progress = quietly,
) -> CheckSummary:
    """Read and check station files as `run` does, but write no archive.

    Parameters
    ----------
    inputs
        Station files, folders or patterns, in any supported format; or a DataFrame in townmet's own
        columns. By default `settings.inputs`.
    stations
        Station lists that give places. By default `settings.stations`.
    targets
        A file of township codes, or of `id,lat,lon`, in place of all townships.
    start, end
        The first and last day, as dates or YYYY-MM-DD. By default all that the input has.
    settings
        From `load_settings`. By default the published method.
    tidy
        A CSV file to write the accepted values to, in townmet's own format and units.
    findings
        A CSV file to write what was rejected or suspect to.
    progress
        Called with a stage's name, the steps done and the steps in all.

    Returns
    -------
    CheckSummary
        Counts, and the DataFrames `files`, `tables`, `values` and `findings`.

    Raises
    ------
    InputError
        If a file cannot be read safely. The message names the file and the remedy.

    Examples
    --------
    >>> townmet.check("data_samples").stations
    56
    """
    settings = with_arguments(settings, inputs=inputs, stations=stations, targets=targets)
    points = load_targets(settings.targets, None, settings.input.encoding)
    checked = read_and_check(settings, start, end, progress, None, points)
    matched = {line for year in checked.years.values() for line in year.overrides}
    warn_of_unmatched(checked.overrides, matched, "this input")
    observations = checked.measured
    tidy, findings = (None if path is None else as_path(path) for path in (tidy, findings))
    for path in (tidy, findings):
        checked.refuse_overwriting(path, settings)
    if tidy is not None and tidy == findings:
        raise InputError(f"{tidy} cannot hold both the values and the findings. Rename one.")
    if tidy is not None:
        write_table(observations.table(checked.days).sort_values("station_id", kind="stable"), tidy)
        on_disk = [path for path in settings.all_inputs if path not in settings.frames]
        if any(path.samefile(tidy) for path in find_files(on_disk, settings.out)):
            warn(
                "tidy_among_inputs",
                f"{tidy} now lies among the inputs, where it may override later corrections. "
                "Move it away.",
            )
    if findings is not None:
        checked.findings.write(findings)
    rows = observations.rows(checked.days)
    known = {
        name: column[rows][~np.isnan(column[rows])] for name, column in observations.values.items()
    }
    values = {
        name: (len(v), v.mean(dtype=float) if len(v) else np.nan) for name, v in known.items()
    }
    if not known["tmax"].size and not known["tmin"].size:
        warn("no_temperature", f"No temperature is left in {counted(checked.rows, 'row')}.")
    return CheckSummary(
        pd.DataFrame(checked.files),
        checked.stations,
        checked.rows,
        str(date_of(checked.days[0])),
        str(date_of(checked.days[-1])),
        pd.DataFrame.from_dict(values, orient="index", columns=["count", "mean"]),
        checked.findings.table(),
        pd.DataFrame(checked.tables).drop(columns="credit"),
    )
