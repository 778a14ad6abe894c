"""What a run did: its summary, its warnings, and the JSON record that it leaves for monitoring."""

import datetime as dt
import json
import platform
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from townmet.archive.coverage import Coverage, coverage_on
from townmet.archive.opening import Archive
from townmet.common.days import date_of, date_spans, dates_of, overlap
from townmet.common.errors import TownmetError, counted, some
from townmet.common.files import clear_partials, write_text
from townmet.common.messages import gathering, warn
from townmet.elements.catalogue import variable_named
from townmet.settings.model import Settings
from townmet.townships.targets import noun_of
from townmet.update.plan import Plan
from townmet.update.tasks import YearResult
from townmet.update.updater import Updater
from townmet.version import __version__

_LIBRARIES = (
    "numpy",
    "scipy",
    "pandas",
    "xarray",
    "dask",
    "netCDF4",
    "h5py",
    "isal",
    "pydantic",
    "requests",
)


@dataclass(frozen=True)
class RunSummary:
    first_day: dt.date
    last_day: dt.date
    days_written: int
    days_unchanged: int  # already stored from the same observations
    days_kept: int  # left as stored, because too few stations came back
    days_empty: int  # with no Tmax, or no Tmin, from any station in range
    stations: int
    rows: int
    rows_rejected: int  # in whole or in part
    values_suspect: int
    targets: int
    target_kind: str  # township, pixel or point
    share_out_of_range: float  # of the target-days from first_day to last_day
    files: tuple[Path, ...]  # those written
    findings: Path
    record: Path
    warnings: tuple[str, ...] = ()
    revision: int = 0  # of the archive, after the run
    changed: tuple[str, ...] = ()  # the days on which a stored value changed, as YYYY-MM-DD
    coverage: tuple[Coverage, ...] = ()  # of each element, on the run's latest day with data


def _latest_coverage(update: Updater) -> tuple[Coverage, ...]:
    """Find the coverage of the run's latest day with Tmax, or failing that with precipitation."""
    for name in ("tmax", "precip"):
        for year in reversed(update.plan.years):
            stored = year.provenance
            days = np.array(stored.days)[np.flatnonzero(stored.counts.get(name, np.zeros(0)) > 0)]
            if len(days := np.intersect1d(days, update.checked.days)):
                day = int(days[-1])
                return coverage_on(Archive.open(update.folder, range(day, day + 1)), day)
    return ()


def _warn_of_days(plan: Plan) -> None:
    if plan.kept:
        day, reason = next(iter(plan.kept.items()))
        warn(
            "kept",
            f"Kept the stored values of {counted(len(plan.kept), 'day')}: "
            f"{some(date_spans(plan.kept))}. {date_of(day)} came back with {reason}. "
            "Use --force to replace them.",
            [f"kept {day}" for day in plan.kept],
        )
    if len(plan.superseded):
        warn(
            "superseded",
            f"Left {counted(len(plan.superseded), 'day')} as another run has just stored them, "
            f"since it read its input later: {some(date_spans(plan.superseded))}.",
        )
    if len(plan.empty):
        warn(
            "gap",
            f"{counted(len(plan.empty), 'day')} left missing: {some(date_spans(plan.empty))}. "
            "Neither the input nor the archive has both Tmax and Tmin for them from stations "
            "in range.",
            about=(),
        )
    if len(plan.thin):
        warn(
            "thin",
            f"{counted(len(plan.thin), 'day')} had under half the stations of the days before: "
            f"{some(date_spans(plan.thin))}. The values there are rougher than usual.",
            about=(),
        )
    for name, days in plan.not_run.items():
        warn(
            "not_run",
            f"{name} is missing on {counted(len(days), 'day')} stored before it was added: "
            f"{some(date_spans(days))}. Their stored observations lack it. Run those days again "
            "from input that has it: an old download must first be fetched again.",
        )


def _warn_of_values_too_large(plan: Plan, results: Sequence[YearResult]) -> None:
    for year, result in zip(plan.years, results, strict=True):
        for name, counts in result.too_large.items():
            days, variable = np.array(year.redo), variable_named(name)
            is_new = (counts > 0) & np.isin(days, plan.written)
            if is_new.any():
                warn(
                    "too_large",
                    f"{name} is over {variable.largest:g} {variable.label}, the most that an "
                    f"archive can hold, on {some(date_spans(days[is_new]))}. It is missing for "
                    f"{counted(counts[is_new].sum(), 'value')}.",
                )


class Recorder:
    """Collects a run's timings and warnings.

    Records go to `runs/`, and the latest also to `last_run.json`.
    """

    def __init__(self, settings: Settings) -> None:
        folder, now = settings.output_path(None), dt.datetime.now(dt.UTC)
        self._folder, self._path = folder, folder / "runs" / f"{now:%Y%m%dT%H%M%S.%f}Z.json"
        self._started = self._lap = time.perf_counter()
        self._content: dict[str, Any] = {
            "status": "failed",
            "townmet_version": __version__,
            "started": now.isoformat(),
        }
        self._content |= {
            "settings": settings.model_dump(
                mode="json", exclude={"publish"}
            ),  # which may hold a password
            "warnings": [],
            "timings_s": {},
        }

    def lap(self, stage: str) -> None:
        before, self._lap = self._lap, time.perf_counter()
        self._content["timings_s"][stage] = round(self._lap - before, 3)

    def planned(self, plan: Plan) -> None:
        """Warn of the days that the plan keeps or leaves missing, before any is written."""
        _warn_of_days(plan)
        self.lap("planning")

    @contextmanager
    def recording(self) -> Iterator["Recorder"]:
        """A failure is recorded too, but only in an archive that has records: a first run leaves
        nothing.
        """
        with gathering() as self._messages:
            try:
                yield self
            except BaseException as error:
                if self._path.parent.is_dir():
                    self._save_failure(str(error) or type(error).__name__)
                raise

    def finish(self, update: Updater, results: Sequence[YearResult]) -> RunSummary:
        """Sum the run up, and write its record and its findings."""
        self.lap("gridding")
        checked, plan, targets = update.checked, update.plan, len(update.contents.targets)
        _warn_of_values_too_large(plan, results)
        years = list(zip(plan.years, results, strict=True))
        counted_days = sum(len(overlap(year.provenance.days, checked.days)) for year in plan.years)
        lacking = sum(result.out_of_range for result in results)
        changed = [day for result in results for day in result.changed.tolist()]
        summary = RunSummary(
            first_day=date_of(checked.days[0]),
            last_day=date_of(checked.days[-1]),
            days_written=len(plan.written),
            days_unchanged=len(plan.unchanged),
            days_kept=len(plan.kept),
            days_empty=len(plan.empty),
            stations=checked.stations,
            rows=checked.rows,
            rows_rejected=checked.findings.rows_rejected(),
            values_suspect=checked.findings.total("suspect"),
            targets=targets,
            target_kind=noun_of(update.contents.targets),
            share_out_of_range=lacking / max(1, counted_days) / targets,
            files=tuple(
                self._folder / year.path.name for year, result in years if result.is_written
            ),
            findings=self._path.with_suffix(".findings.csv"),
            record=self._path,
            warnings=tuple(message.text for message in self._messages),
            revision=update.journal.revision,
            changed=tuple(dates_of(np.array(changed)).astype(str).tolist()),
            coverage=_latest_coverage(update),
        )
        clear_partials(self._path.parent)
        checked.findings.write(summary.findings)
        self._content["timings_s"]["of_which_writing_cpu"] = round(
            sum(result.writing_s for result in results), 3
        )
        days: dict[str, Iterable[int]] = {
            "changed": changed,
            "written": plan.written,
            "unchanged": plan.unchanged,
            "kept": plan.kept,
            "thinned": plan.thinned,
            "thin": plan.thin,
            "empty": plan.empty,
            "not_run": sorted({day for days in plan.not_run.values() for day in days}),
        }
        self._save(
            status="ok",
            summary={
                key: value
                for key, value in asdict(summary).items()
                if key not in ("warnings", "changed")
            },
            days={kind: date_spans(numbers) for kind, numbers in days.items()},
            findings={
                f"{action}: {check}": n for (action, check), n in checked.findings.counts().items()
            },
            inputs=[file._asdict() for file in checked.files],
        )
        return summary

    def _save_failure(self, error: str) -> None:
        """On a full disk, the last record's own room is used, so that it never goes on saying
        ok.
        """
        try:
            self._save(status="failed", error=error)
        except TownmetError:
            brief = {"status": "failed", "started": self._content["started"], "error": error[:300]}
            with suppress(OSError), (self._folder / "last_run.json").open("r+") as file:
                file.write(json.dumps(brief))
                file.truncate()

    def _save(self, **more: Any) -> None:
        self._content["timings_s"]["total"] = round(time.perf_counter() - self._started, 3)
        self._content["warnings"] = [message.text for message in self._messages]
        text = _as_json(self._content | {"libraries": _library_versions()} | more)
        write_text(self._path, text)
        write_text(self._folder / "last_run.json", text)


def _as_json(record: dict[str, Any]) -> str:
    """Indented, but with one line for each input. For thousands of them, that is far quicker."""
    text = json.dumps(
        record | {"inputs": []} if "inputs" in record else record, indent=1, default=str
    )
    lines = ",\n  ".join(map(json.dumps, record.get("inputs", ())))
    return text.replace('\n "inputs": []', f'\n "inputs": [\n  {lines}\n ]') + "\n"


def _library_versions() -> dict[str, str]:
    """Of those that the run has loaded."""
    loaded = (sys.modules[name] for name in _LIBRARIES if name in sys.modules)
    return {"python": platform.python_version()} | {m.__name__: m.__version__ for m in loaded}
