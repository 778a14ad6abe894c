"""`rebuild`: a new archive from the observations that another has stored."""

import graphlib
import shutil
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from townmet.archive.compatibility import MERGE_KM
from townmet.archive.history import no_observations
from townmet.archive.journal import Journal
from townmet.archive.layout import year_paths
from townmet.archive.opening import Archive
from townmet.archive.verification import recorded_merge_km
from townmet.checks.overrides import Override
from townmet.common.days import date_of
from townmet.common.errors import InputError
from townmet.common.files import PathLike, as_path
from townmet.common.locking import locked
from townmet.common.messages import Progress, quietly, warn
from townmet.common.workers import start_workers
from townmet.ingest.checked_input import CheckedInput, store_of_years
from townmet.ingest.steps import checked_again, overrides_of
from townmet.settings.model import Settings, with_arguments
from townmet.townships.targets import load_targets, with_dem
from townmet.update.methods import as_recorded
from townmet.update.network import Network
from townmet.update.record import Recorder, RunSummary
from townmet.update.tasks import derive_radiation, interpolate, store
from townmet.update.updater import Updater


def rebuild(
    archive: PathLike,
    out: PathLike,
    *,
    targets: PathLike | None = None,
    settings: Settings | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = quietly,
) -> RunSummary:
    """Make a new archive from the observations stored in another. No input file is read.

    Parameters
    ----------
    archive
        The folder that `run` wrote. It is not changed.
    out
        The new archive's folder, which must not hold an archive yet. But the same call goes on
        where an interrupted one stopped.
    targets
        A file of township codes or of `id,lat,lon`, or a raster. By default the archive's own.
    settings
        From `load_settings`. Only those that were given count: the rest are the archive's own,
        and so are the overrides.
    workers, scheduler, progress
        As in `run`.

    Returns
    -------
    RunSummary
        Of the new archive.

    Raises
    ------
    InputError
        If the archive has no observations, `out` holds another archive, or a setting is wrong.
    TownmetError
        For a damaged archive or a full disk.

    Examples
    --------
    >>> kriging = townmet.load_settings(None, {"interpolation.method": "kriging"})
    >>> townmet.rebuild("out/sample", "out/kriged", settings=kriging).days_written
    366
    """
    given, source, folder = (
        with_arguments(settings, targets=targets),
        Archive.open(archive),
        as_path(out),
    )
    if folder.resolve() == source.folder.resolve():
        raise InputError(f"--out should be a new folder, not {archive} itself.")
    _refuse_another_archive(folder, source)
    recorded = {**source.contents.settings, MERGE_KM: recorded_merge_km(source.folder)}
    settings, methods = as_recorded(source.folder, recorded, given)
    if (
        "use_estimated" in given.input.model_fields_set
        and given.input.use_estimated != settings.input.use_estimated
    ):
        raise InputError("input.use_estimated acts as files are read. To change it, run them anew.")
    about = given.about.model_copy(
        update=Journal.of(source.folder).about | given.about.model_dump(exclude_unset=True)
    )
    settings = settings.model_copy(update={"out": folder, "targets": given.targets, "about": about})
    points = (
        load_targets(given.targets, None, given.input.encoding) if given.targets else source.targets
    )
    network = Network(methods, with_dem(points, given.dem))
    with Recorder(settings).recording() as recorder, start_workers(workers, scheduler) as pool:
        checked = _stored_observations(source, given, settings, methods.observed)
        network.judge(checked)
        recorder.lap("reading")
        with locked(folder, settings.output.lock_wait_s):
            _refuse_another_archive(folder, source)  # a run may have made one meanwhile
            update = Updater(checked, network, set(source.sources), force=False)
            recorder.planned(update.plan)
            update.begin(rebuilding=str(source.folder.resolve()))
            for name in (".readings", ".service"):  # so that `daily` goes on there after a swap
                with suppress(FileNotFoundError):
                    shutil.copyfile(source.folder / "runs" / name, folder / "runs" / name)
            values = derive_radiation(interpolate(update, pool))
            return recorder.finish(update, store(values, update, pool, progress))


def _refuse_another_archive(folder: Path, source: Archive) -> None:
    """Stop if the folder holds an archive, unless that is an unfinished rebuild of this source."""
    if year_paths(folder) and Journal.of(folder).rebuilding != str(source.folder.resolve()):
        raise InputError(
            f"{folder} holds an archive already, which rebuild does not replace. "
            "Give --out a new folder, or move that archive away."
        )


def _stored_observations(
    source: Archive, given: Settings, settings: Settings, needed: Sequence[str]
) -> CheckedInput:
    """Take an archive's observations as input. They are checked again only under other overrides
    or settings of `qc`, which are those that were `given`.
    """
    stored = [(file, file.about_observations()) for file in source.files]
    stored = [(file, about) for file, about in stored if about and len(about.days)]
    lacking = np.concatenate([file.days_without_observations() for file in source.files])
    if not stored:
        raise InputError(no_observations(source.folder, lacking))
    if len(lacking):
        warn(
            "no_observations",
            f"{no_observations(source.folder, lacking)} The new archive lacks them.",
        )
    has_overrides, other_qc = (
        "overrides" in given.model_fields_set,
        given.qc.model_dump(exclude_unset=True),
    )
    lines = (
        overrides_of(given)
        if has_overrides
        else _in_one_order([a.overrides for _, a in stored if a])
    )
    years = store_of_years(on_disk=True)
    for file, _ in stored:
        if year := file.observations():
            year = year.on(year.days)
            if has_overrides or other_qc:
                qc = year.qc.model_copy(update=other_qc)
                year = checked_again(year, qc, needed, lines)
            years[date_of(year.days[0]).year] = year
    days = range(int(years[min(years)].days[0]), int(years[max(years)].days[-1]) + 1)
    asked = range(stored[0][0].provenance.days.start, stored[-1][0].provenance.days.stop)
    return CheckedInput(
        days=days,
        asked=asked,
        overrides=lines,
        read_at_ns=time.time_ns(),
        years=years,
        settings=settings,
    )


def _in_one_order(of_years: Sequence[Sequence[Override]]) -> list[Override]:
    """The lines of all years, each after those that it followed in any of them."""
    order: graphlib.TopologicalSorter[Override] = graphlib.TopologicalSorter()
    for lines in of_years:
        for number, line in enumerate(lines):
            order.add(line, *lines[:number])
    try:
        return list(order.static_order())
    except graphlib.CycleError:
        raise InputError(
            "A run that reordered the overrides was cut short. Run it again first."
        ) from None
