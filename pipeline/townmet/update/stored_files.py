"""The files of an archive that a run may build on: whole, and made with the run's own settings."""

from collections.abc import Collection, Sequence
from pathlib import Path

from townmet.archive.compatibility import MERGE_KM, differences
from townmet.archive.layout import Contents, year_paths
from townmet.archive.reading import DamagedFile, YearFile
from townmet.archive.verification import verified_file
from townmet.common.errors import InputError
from townmet.common.messages import warn
from townmet.update.methods import Methods


def sound_files(
    folder: Path, contents: Contents, methods: Methods, years: Collection[int], force: bool
) -> dict[int, YearFile]:
    """The files that fit the run. A damaged one stops it only if it needs that for these years."""
    needed = set(years)
    one_day = range(1)
    if methods.days_needed(one_day) != one_day:
        needed |= {year + step for year in years for step in (-1, 1)}
    files = {}
    for year, path in year_paths(folder).items():
        try:
            file = verified_file(path, year, thorough=year in needed)
            if year not in needed and file.contents.extra != contents.extra:
                verified_file(path, year)  # it is about to be written again
            refuse_misfit(file, contents, methods, force)
            files[year] = file
        except DamagedFile as error:
            if year in needed:
                raise
            warn("damaged", str(error), f"damaged {year}")
    refuse_other_merging(files.values(), contents)
    return files


def _made_otherwise(file: YearFile, found: Sequence[str]) -> InputError:
    return InputError(
        f"{file.path} was made otherwise: {'; '.join(found)}. "
        "Use the same settings and targets, or another --out."
    )


def refuse_other_merging(files: Collection[YearFile], wanted: Contents) -> None:
    """Stop a run whose `qc.merge_km` is not one that an archive of release 1.2.0 was run with.

    That release kept it only with each year's observations, and let it differ between years.
    """
    if any(MERGE_KM in file.contents.settings for file in files):
        return  # `refuse_misfit` holds the run to that
    used = {about.qc.merge_km: file for file in files if (about := file.about_observations())}
    if used and wanted.settings[MERGE_KM] not in used:
        km, file = used.popitem()
        raise _made_otherwise(
            file, [f"{MERGE_KM} is {km} there but {wanted.settings[MERGE_KM]} here"]
        )


def refuse_misfit(file: YearFile, wanted: Contents, methods: Methods, force: bool) -> None:
    """Stop unless the run keeps all that the file holds, and at most adds to it."""
    stored = file.contents
    if found := differences(stored, wanted):
        raise _made_otherwise(file, found)
    if dropped := [name for name in stored.extra if name not in wanted.extra]:
        both = ",".join(sorted({*stored.extra, *wanted.extra}))
        raise InputError(
            f"{file.path} holds {', '.join(dropped)}, which output.extra leaves out. An archive "
            f"gains variables but never loses one: use output.extra={both}, or another --out."
        )
    if missing := set(methods.with_extra(stored.extra).variables) - set(stored.variables):
        raise DamagedFile(file.path, f"it lacks {', '.join(sorted(missing))}")
    changed = sorted(set(stored.variables) - set(file.part_for(wanted.variables).variables))
    if changed and not force:
        names = ", ".join(changed)
        raise InputError(
            f"This would change values stored in {file.path}. It holds {names} as the radiation "
            "model's input, by plain inverse distance, and the product replaces that, so rs "
            f"changes too. Add --force to go on, or use another --out. On days that neither the "
            f"input nor the stored observations cover, {names} is then missing until they are run."
        )
