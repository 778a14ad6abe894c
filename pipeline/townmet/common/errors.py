"""The errors that callers are meant to catch, and the pieces their messages share."""

import difflib
import importlib
from collections.abc import Iterable, Sequence


class TownmetError(Exception):
    """Work that could not be done, as with a damaged archive or failed download. Exit status 1."""


class InputError(TownmetError):
    """A mistake in a file, a setting or an argument. Exit status 2."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence naming the known word that is nearest to a mistyped one."""
    nearest = difflib.get_close_matches(word.lower(), list(known), n=1, cutoff=0)
    return f"Did you mean {nearest[0]}?" if nearest else ""


def some(items: Sequence[object], most: int = 5) -> str:
    """The first few items as a phrase, with the number left out."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def counted(number: int, noun: str) -> str:
    """`1 day`, `2 days`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def require_extra(extra: str, *modules: str) -> None:
    """Stop with the line that installs `extra` unless all its modules import."""
    for module in modules:
        try:
            importlib.import_module(module)
        except ImportError as error:
            raise InputError(
                f"This needs {module}, from the extra townmet[{extra}]. "
                f'In a clone of townmet, run: pip install ".[{extra}]"'
            ) from error
