"""The whole chain: files, observations, quality control, interpolation, radiation, archive."""

import re
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

from townmet.archive.layout import ECCC, SYNTHETIC, Contents
from townmet.common.days import DateLike
from townmet.common.files import PathLike
from townmet.common.locking import locked
from townmet.common.messages import Progress, quietly
from townmet.common.workers import Workers, start_workers
from townmet.ingest.checked_input import store_of_years
from townmet.ingest.reading import DayIndex, ReadOptions
from townmet.ingest.steps import overrides_of, read_and_check_in_groups
from townmet.settings.model import Inputs, Settings, with_arguments
from townmet.townships.targets import load_targets
from townmet.update.methods import Methods, with_the_archives_own
from townmet.update.network import Network, refuse_gauges_alone
from townmet.update.record import Recorder, RunSummary, warn_of_days, warn_of_values_too_large
from townmet.update.tasks import Gridder
from townmet.update.updater import Incoming, Updater, with_stored_places


class RunOptions(NamedTuple):
    """The arguments of `run` that are not settings."""

    start: DateLike | None
    end: DateLike | None
    workers: int | None
    scheduler: str | None
    force: bool
    progress: Progress
    keeps_places: bool = False  # a station's stored days keep their place, whatever the input says


def run(
    inputs: Inputs | None = None,
    out: PathLike | None = None,
    *,
    stations: Inputs | None = None,
    targets: PathLike | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    settings: Settings | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = quietly,
) -> RunSummary:
    """Add the days that the input covers to an archive, or replace them there.

    Parameters
    ----------
    out
        The archive's folder. By default `settings.out`.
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
    workers
        The number of local threads. By default one for each core, up to 8.
    scheduler
        The address of a dask cluster to work on instead.
    force
        Replace a stored day even if under half of its stations came back, and add a variable
        even if that changes stored values.
    progress
        Called with a stage's name, the steps done and the steps in all.

    Returns
    -------
    RunSummary
        Counts of days, stations and rows, the files written, and the `warnings`, which also go
        to the logger `townmet`.

    Raises
    ------
    InputError
        For a mistake in a file or setting, or an archive that was made with other settings.
    TownmetError
        For a damaged archive, a full disk or a lock that is held too long.

    Examples
    --------
    >>> settings = townmet.load_settings("configs/sample.toml")
    >>> townmet.run(out="out/week", end="2023-07-07", settings=settings).days_written
    7
    """
    settings = with_arguments(settings, inputs=inputs, stations=stations, targets=targets, out=out)
    with Recorder(settings).recording() as recorder:
        options = RunOptions(start, end, workers, scheduler, force, progress)
        return update_archive(settings, recorder, options)


def update_archive(settings: Settings, recorder: Recorder, options: RunOptions) -> RunSummary:
    """Read and check the input, and store what follows from it."""
    folder = settings.output_path(None)
    with start_workers(options.workers, options.scheduler) as workers:
        settings = with_the_archives_own(settings)
        methods = Methods.of(settings)
        targets = load_targets(settings.targets, settings.dem, settings.input.encoding)
        network, day_index = Network(methods, targets), DayIndex(folder / "runs" / ".input_cache")
        options_of_run = ReadOptions(workers.map, workers.threads, day_index)
        incoming = _read_and_check(settings, network, options_of_run, options)
        recorder.lap("reading")
        with locked(folder, settings.output.lock_wait_s):
            if overrides_of(settings) != incoming.overrides:  # edited since this run began
                incoming = _read_and_check(settings, network, options_of_run, options)
            summary = store(folder, settings, network, incoming, workers, recorder, options)
            day_index.save()
            return summary


def _read_and_check(
    settings: Settings, network: Network, options_of_run: ReadOptions, options: RunOptions
) -> Incoming:
    read_at_ns, overrides, methods = time.time_ns(), overrides_of(settings), network.methods
    folder = settings.output_path(None)
    with_places = (
        partial(with_stored_places, folder) if options.keeps_places else lambda given: given
    )
    years, has_values = store_of_years(on_disk=False), False
    for checked in read_and_check_in_groups(
        settings,
        options.start,
        options.end,
        options.progress,
        methods.observed,
        network.targets,
        options_of_run,
        overrides,
        with_places,
    ):
        years.on_disk = len(years) > 0  # since more groups have come than one
        years.update(checked.by_year(overrides, settings.qc))
        has_values |= any(map(checked.observations.has, methods.flagged))
    if not has_values:
        refuse_gauges_alone(checked.tables)
    incoming = Incoming(
        years, checked.asked, overrides, settings.qc, read_at_ns, checked.files, checked.findings
    )
    if any(re.search("ECCC|GeoMet|weathercan", table.format) for table in checked.tables):
        incoming.sources.add(ECCC)
    if settings.synthetic:
        incoming.sources.add(SYNTHETIC)
    incoming.survey(network)
    return incoming


def store(
    folder: Path,
    settings: Settings,
    network: Network,
    incoming: Incoming,
    workers: Workers,
    recorder: Recorder,
    options: RunOptions,
) -> RunSummary:
    """Work out the days whose observations have changed, and write their years."""
    methods, targets = network.methods, network.targets
    contents = Contents(targets, methods.variables, methods.recorded_settings(settings))
    updater = Updater(folder.absolute(), contents, network, incoming, options.force)
    plan = updater.plan()
    warn_of_days(plan)
    recorder.lap("planning")
    if "about" in settings.model_fields_set:
        updater.journal.about = settings.about.model_dump()
    if methods.climatology:
        methods.climatology.keep_in(folder)
    revision = updater.begin(plan)
    gridder = Gridder(
        updater.contents, network, updater.observations, incoming.days, revision, workers
    )
    results = gridder.write(plan.years, options.progress, partial(updater.note_stored, plan))
    revision = updater.finish(plan, any(len(result.changed) for result in results))
    warn_of_values_too_large(plan, results)
    recorder.lap("gridding")
    return recorder.finish(incoming, plan, results, len(targets), revision)
