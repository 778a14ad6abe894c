"""The whole chain: files, observations, quality control, interpolation, radiation, archive."""

from townmet.archive.layout import Contents
from townmet.archive.planning import plan_update
from townmet.common.days import DateLike
from townmet.common.files import PathLike, Paths
from townmet.common.locking import locked
from townmet.common.progress import Progress, quietly
from townmet.grid.digests import make_offers
from townmet.grid.execution import computer, write_years
from townmet.grid.graph import Graphs
from townmet.grid.methods import Recipe
from townmet.grid.network import survey_network
from townmet.readers.intake import take_in, warn_of
from townmet.settings.model import Settings, with_arguments
from townmet.townships.targets import load_targets
from townmet.workflow.run_record import Recorder, RunSummary, warn_of_days


def run(
    inputs: Paths | None = None,
    out: PathLike | None = None,
    *,
    stations: Paths | None = None,
    targets: PathLike | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    settings: Settings | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = quietly,
) -> RunSummary:
    """Add the days that `inputs` cover to the archive in the folder `out`, or replace them there.

    Paths that are not given come from `settings`. With `force`, a day is replaced even if under half of its
    stations came back. Warnings go to the logger `townmet`.
    """
    settings = with_arguments(settings, inputs=inputs, stations=stations, targets=targets, out=out)
    with Recorder(settings).recording() as recorder:
        return update_archive(settings, recorder, start, end, workers, scheduler, force, progress)


def update_archive(
    settings: Settings, recorder: Recorder, start: DateLike | None, end: DateLike | None, workers: int | None,
    scheduler: str | None, force: bool, progress: Progress,
) -> RunSummary:  # fmt: skip
    folder = settings.output_path(None)
    with computer(workers, scheduler) as (compute, threads):
        recipe = Recipe.of(settings)
        points = load_targets(settings.targets, settings.dem, settings.input.encoding)
        contents = Contents(points, recipe.variables, recipe.shaping(settings))
        intake = take_in(settings, start, end, progress)
        near, used = survey_network(recipe, intake, points)
        warn_of(intake.findings)
        offers = make_offers(intake.observations, intake.days, recipe.observed, near, used)
        recorder.lap("reading")
        with locked(folder, settings.output.lock_wait_s):
            plan = plan_update(folder.absolute(), contents, offers, intake.asked, recipe.looks_at, force)
            warn_of_days(plan)
            recorder.lap("planning")
            graphs = Graphs(recipe, contents, intake.observations, used)
            results = write_years(plan.years, graphs, compute, threads, progress)
            recorder.lap("gridding")
            return recorder.finish(intake, plan, results, len(points))
