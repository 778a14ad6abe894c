"""Whether a run may write to a stored file, and which variables it would add to it."""

from collections.abc import Callable, Sequence

from townmet.archive.comparison import differences
from townmet.archive.layout import Contents
from townmet.archive.reading import DamagedFile, YearFile
from townmet.common.errors import InputError


def refuse_misfit(
    file: YearFile,
    wanted: Contents,
    variables_with: Callable[[Sequence[str]], Sequence[str]],
    force: bool,
) -> None:
    """Stop unless the run keeps all that the file holds, and at most adds to it.

    `variables_with` gives the variables of an archive with a given `output.extra`.
    """
    stored = file.contents
    if found := differences(stored, wanted):
        raise InputError(
            f"{file.path} was made otherwise: {'; '.join(found)}. "
            "Use the same settings and targets, or another --out."
        )
    if dropped := [name for name in stored.extra if name not in wanted.extra]:
        both = ",".join(sorted({*stored.extra, *wanted.extra}))
        raise InputError(
            f"{file.path} holds {', '.join(dropped)}, which output.extra leaves out. An archive "
            f"gains variables but never loses one: use output.extra={both}, or another --out."
        )
    if missing := set(variables_with(stored.extra)) - set(stored.variables):
        raise DamagedFile(file.path, f"it lacks {', '.join(sorted(missing))}")
    changed = sorted(set(stored.variables) - set(file.part_for(wanted.variables).variables))
    if changed and not force:
        names = ", ".join(changed)
        raise InputError(
            f"This would change values stored in {file.path}. It holds {names} as the radiation "
            "model's input, by plain inverse distance, and the product replaces that, so rs "
            f"changes too. With --force, {names} is missing on the days that the input does not "
            "cover, and rs does without it there, until they are run. Or use another --out."
        )
