"""What the commands print: warnings and progress on standard error, results on standard output."""

import json
import logging
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from townmet.common.errors import counted, some
from townmet.common.messages import Progress, quietly

if TYPE_CHECKING:
    import pandas as pd

    from townmet.download.folder import FetchSummary
    from townmet.ingest.check import CheckSummary
    from townmet.settings.coefficient_files import Calibration
    from townmet.update.record import RunSummary

_MOST_LINES = 30


class Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"warning: {record.getMessage()}", file=sys.stderr)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on a terminal, and nothing in a log."""
    if not sys.stderr.isatty():
        yield quietly
        return
    from rich import console, progress

    columns = (
        progress.SpinnerColumn(),
        "{task.description}",
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(
        *columns, console=console.Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("Starting", total=None)
        yield lambda stage, done, total: bar.update(
            task, description=stage, completed=done, total=total + 0.01
        )


def _show(lines: Mapping[str, object]) -> None:
    for label, text in lines.items():
        print(f"{label:<14}{text}")


def show_written(names: Sequence[object]) -> None:
    print(f"Wrote {some(names)}")


def _coverage_lines(coverage: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    lines = {"Latest day": f"{coverage[0]['day']} rests on"} if coverage else {}
    for each in coverage:
        nearest = f"a median of {each['median_km']} km from a township to the nearest"
        if each["median_km"] is None:
            nearest = "half or more of the townships have none in range"
        lines[f"  {each['element']}"] = f"{counted(each['stations'], 'station')}; {nearest}"
    return lines


def show_run(summary: "RunSummary") -> None:
    counts = {"written": summary.days_written, "unchanged": summary.days_unchanged}
    counts["kept as stored"] = summary.days_kept
    days = ", ".join(
        f"{count:,} {kind}" for kind, count in counts.items() if count or kind == "written"
    )
    days += f"; {counted(summary.days_empty, 'day')} without data" if summary.days_empty else ""
    if (
        summary.days_written + summary.days_unchanged
        > (summary.last_day - summary.first_day).days + 1
    ):
        days += ", counting stored days outside that span"
    _show(
        {
            "Days": f"{summary.first_day} to {summary.last_day}: {days}",
            "Stations": f"{summary.stations:,}, in {counted(summary.rows, 'row')}",
            "Quality": f"{counted(summary.rows_rejected, 'row')} rejected, "
            f"{counted(summary.values_suspect, 'value')} suspect: {summary.findings}",
            f"{summary.target_kind.title()}s": f"{summary.targets:,}; on an average day "
            f"{summary.share_out_of_range:.1%} have no station in range",
            **_coverage_lines(list(map(asdict, summary.coverage))),
            "Changed": (
                f"{counted(len(summary.changed), 'day')}; the archive is at revision "
                f"{summary.revision}"
            ),
            "Files written": some(summary.files) or "none; nothing has changed",
            "Record": summary.record,
        }
    )


def _show_tables(tables: "pd.DataFrame") -> None:
    """How each file was understood. Files that were understood alike share one explanation."""
    alike: dict[tuple[Any, ...], list[Any]] = {}
    for table in tables.to_dict("records"):
        alike.setdefault((table["format"], table["columns"], table["ignored"]), []).append(table)
    most = max(3, _MOST_LINES // len(alike))
    for (format_, columns, ignored), group in alike.items():
        for table in group[:most]:
            print(
                f"{table['name']}: {format_}, {counted(table['rows'], 'row')}; "
                f"stations {table['stations']}"
            )
        if len(group) > most:
            print(f"and {counted(len(group) - most, 'more file')} like them")
        for use in columns:
            origin = "assumed" if use.unit_from == "assumed" else f"from {use.unit_from}"
            print(
                f"  {use.role:<20}{use.title!r}" + (f" in {use.unit}, {origin}" if use.unit else "")
            )
        if ignored:
            print(f"  columns not used: {', '.join(ignored)}")


def show_check(summary: "CheckSummary", findings: Path, tidy: Path | None) -> None:
    _show_tables(summary.tables)
    lines = {"Days": f"{summary.first_day} to {summary.last_day}"}
    lines["Stations"] = f"{summary.stations:,}, in {counted(summary.rows, 'row')}"
    for name, count, mean in summary.values.itertuples():
        lines[name] = counted(count, "value") + (f", mean {mean:.3f}" if count else "")
    for action, label in (("rejected", "Rejected"), ("suspect", "Suspect"), ("note", "Notes")):
        checks = summary.findings["check"][summary.findings["action"] == action].value_counts()
        lines[label] = ", ".join(f"{count:,} {check}" for check, count in checks.items()) or "none"
    _show(lines)
    show_written([findings, *filter(None, [tidy])])


def show_fetch(summary: "FetchSummary") -> None:
    folder = summary.stations.parent
    print(
        f"Downloaded {counted(summary.rows, 'row')}. "
        f"{folder} holds these days in {counted(len(summary.files), 'file')}."
    )
    print("Data Source: Environment and Climate Change Canada")


def show_calibration(calibration: "Calibration", path: Path) -> None:
    print(f"{calibration.model}: coefficients with their standard errors")
    for fit in calibration.fits:
        errors = {name: f"± {error:.2g}" for name, error in fit.standard_errors.items()}
        terms = ", ".join(
            f"{name} {value:.4g} {errors.get(name, '(fixed)')}"
            for name, value in fit.coefficients.items()
        )
        label = fit.station_id or (f"month {fit.month}" if fit.month else "all stations")
        print(
            f"  {label}: {terms}; "
            f"r2 {'unknown' if fit.r2 is None else f'{fit.r2:.3f}'}, n {fit.count}"
        )
    left_out = (
        "unknown"
        if calibration.rmse_years_left_out is None
        else f"{calibration.rmse_years_left_out:.2f}"
    )
    print(f"RMSE in MJ/m2 a day: {calibration.rmse:.2f} as fitted, {left_out} on years left out")
    print(f"Wrote {path}. Use it with --set radiation.coefficients={path}")


def show_json(content: object) -> None:
    print(json.dumps(content, indent=1, allow_nan=False))


def show_explanation(elements: Mapping[str, Mapping[str, Any]]) -> None:
    def number(value: float | None) -> str:
        return "none" if value is None else f"{value:g}"

    def station(row: Mapping[str, Any]) -> str:
        name = f"{row['station_id']} {row['name']}"
        return f"  {name:<36}{row['distance_km']:7.1f} km{number(row['value']):>9}"

    print(f"{elements['tmax']['township_id']} on {elements['tmax']['date']}")
    for name, about in elements.items():
        print(f"\n{name} {number(about['value'])} {about['unit']}, by {about['method']}")
        if "normal" in about:
            print(f"  {'the normal here':<46}{number(about['normal']):>9}")
        for row in about["stations"]:
            normal = f", normal {number(row['normal'])}" if "normal" in row else ""
            print(f"{station(row)}   weight {row['weight']:.3f}{normal}")
        for row in about["left_out"]:
            print(f"{station(row)}   left out: {row['reason']}")
        for step, value in about.get("steps", {}).items():
            print(f"  {step:<36}{number(value):>19}")


def show_status(found: Mapping[str, Any]) -> None:
    if found["revision"] is not None:
        print(
            f"The archive is at revision {found['revision']}, with data to {found['latest_day']}."
        )
    _show(_coverage_lines(found["coverage"]))
    for item in found["open"]:
        print(f"{item['level']}, {item['kind']}: {item['text']}")
    if found["ok"]:
        print("Nothing needs you.")
