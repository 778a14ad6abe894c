"""`run`: the whole method, from station files to an archive. See `update_archive`."""

from contextlib import ExitStack
from typing import NamedTuple

from townmet.archive.layout import SYNTHETIC
from townmet.common.days import DateLike
from townmet.common.files import PathLike
from townmet.common.locking import locked
from townmet.common.messages import Progress, quietly
from townmet.common.workers import start_workers
from townmet.ingest.checked_input import CheckedInput
from townmet.ingest.day_index import DayIndex
from townmet.ingest.kept_readings import KeptReadings
from townmet.ingest.reading import ReadOptions
from townmet.ingest.steps import check, overrides_of, read
from townmet.settings.model import Inputs, Settings, with_arguments
from townmet.townships.targets import load_targets
from townmet.update.ledger import Ledger
from townmet.update.methods import Methods, with_the_archives_own
from townmet.update.network import Network
from townmet.update.record import Recorder, RunSummary
from townmet.update.tasks import derive_radiation, interpolate, store
from townmet.update.updater import Updater


class RunOptions(NamedTuple):
    """The arguments of `run` that are not settings."""

    start: DateLike | None
    end: DateLike | None
    workers: int | None
    scheduler: str | None
    force: bool
    progress: Progress
    add: bool = False
    morning: ReadOptions | None = None  # what only `daily` gives of those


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
    add: bool = False,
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
        A file of township codes or of `id,lat,lon`, or a raster, in place of all townships.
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
    add
        Add to the stored observations, as `daily` does. A stored value then goes only if a later
        one replaces it, or if the file that gave it still spans that day and no longer has it.
        Otherwise each day of the input is replaced whole.
    progress
        Called with a stage's name, the steps done and the steps in all.

    Returns
    -------
    RunSummary
        Counts of days, stations and rows, the files written, each element's `coverage` on the
        latest day, and the `warnings`, which also go to the logger `townmet`.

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
        options = RunOptions(start, end, workers, scheduler, force, progress, add)
        return update_archive(settings, recorder, options)[0]


def update_archive(
    settings: Settings, recorder: Recorder, options: RunOptions
) -> tuple[RunSummary, Updater]:
    """Read, check, interpolate, derive radiation and store."""
    folder, progress = settings.output_path(None), options.progress
    with start_workers(options.workers, options.scheduler) as workers, ExitStack() as stack:
        settings = with_the_archives_own(settings)
        methods = Methods.of(settings)
        targets = load_targets(settings.targets, settings.dem, settings.input.encoding)
        network, wait_s = Network(methods, targets), settings.output.lock_wait_s
        how = options.morning or ReadOptions(day_index=DayIndex(folder / "runs" / ".input_cache"))
        how = how._replace(map=workers.map, threads=workers.threads)
        if options.add:  # it builds on what is stored, which must hold still meanwhile
            stack.enter_context(locked(folder, wait_s))
            how = how._replace(
                kept=KeptReadings.of(folder), remembered=Ledger(folder).latest_sites()
            )

        def read_and_check() -> CheckedInput:
            rows = read(settings, options.start, options.end, methods.observed, how, progress)
            if options.add:
                rows = Ledger(folder).with_added(rows)
            checked = check(rows, settings, methods.observed, targets)
            network.judge(checked)
            return checked

        checked = read_and_check()
        recorder.lap("reading")
        if not options.add:
            stack.enter_context(locked(folder, wait_s))
            if overrides_of(settings) != checked.overrides:  # edited while this run waited
                checked = read_and_check()

        update = Updater(checked, network, sources_of(checked), options.force)
        recorder.planned(update.plan)
        update.begin()
        temperatures = interpolate(update, workers)
        values = derive_radiation(temperatures)
        years = store(values, update, workers, progress)
        if how.day_index and not options.morning:
            how.day_index.save()
        return recorder.finish(update, years), update


def sources_of(checked: CheckedInput) -> set[str]:
    """Those that all that is made from the input must name."""
    sources = {line for table in checked.tables for line in table.credit.splitlines()}
    is_named_so = any(site.name.lower().startswith(SYNTHETIC) for site in checked.sites)
    return sources | {SYNTHETIC} if checked.settings.synthetic or is_named_so else sources
