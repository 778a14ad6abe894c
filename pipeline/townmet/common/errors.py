"""The errors that callers are meant to catch, and the pieces their messages share."""

import difflib
import importlib
from collections.abc import Iterable, Sequence


class TownmetError(Exception):
    """Work that could not be done, as with a damaged archive or failed download. Exit status 1.

    As with a `Message`, code tells errors apart by `code`, and `public` is the text for a visitor.
    """

    def __init__(self, *args: object, code: str = "", public: str = "") -> None:
        super().__init__(*args)
        self.code, self.public = code, public


class InputError(TownmetError):
    """A mistake in a file, a setting or an argument. Exit status 2."""


class EmptyFile(InputError):
    """A file that holds no data, as while it is being written, or is no longer there."""


class MisreadFile(InputError):
    """A file that looks misread beside the others. `daily` sets it aside, and tries again."""

    def __init__(self, message: str, file: str = "") -> None:
        super().__init__(message)
        self.file = file


def closest(word: str, known: Iterable[str]) -> str:
    """The known word that a mistyped or shortened one stands for; empty if none is close."""
    word, known = word.lower(), list(known)
    close = difflib.get_close_matches(word, known, n=1, cutoff=0.75)
    longer = [name for name in known if len(word) > 3 and name.startswith(word)]
    return next(iter(close or sorted(longer, key=len)), "")


def suggestion(word: str, known: Iterable[str]) -> str:
    """A space and a sentence naming the known word that is close; empty if none is."""
    close = closest(word, known)
    return f" Did you mean {close}?" if close else ""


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
                f'In a clone of townmet, run: pip install ".[{extra}]". With a wheel, put its '
                "file's name in place of the dot."
            ) from error
