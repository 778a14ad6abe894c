"""Messages are written for the command line. For a caller in Python, flags become arguments."""

import inspect
import re
from collections.abc import Callable, Collection
from functools import partial, wraps
from typing import Any

from townmet.common.errors import TownmetError
from townmet.common.messages import worded

_CHOICES = "day|month|year|season|all|station|pooled|dssat|apsim|pcse|aquacrop|csv|json|gpkg"
# A whole command, which stays as it is; or a flag, perhaps with a choice or a pattern as its value.
_FLAG = re.compile(
    r"`townmet [^`]*`|townmet [a-z]+(?: --[a-z-]+)+"
    r"|(?<![^\s(])--(?P<flag>[a-z]+(?:-[a-z]+)*)(?![\w/-]|\.\w)"
    rf"(?: (?P<value>{_CHOICES}|[A-Z]{{2}}[A-Z:-]*)(?![\w=]|\.\w))?"
)
_OTHER_WORDS = {"set": "the setting", "config": "`load_settings`"}


def with_arguments_named(text: str, arguments: Collection[str]) -> str:
    """Reword a message for a function with these arguments: `--township` may be `townships`."""

    def reworded(match: re.Match[str]) -> str:
        if not match["flag"]:
            return match[0]
        name, value = match["flag"].replace("-", "_"), match["value"]
        if name in _OTHER_WORDS:
            return f"{_OTHER_WORDS[name]} {value or ''}".strip()
        name += "s" * (name not in arguments and f"{name}s" in arguments)
        return f'`{name}="{value}"`' if value else f"`{name}`"

    return _FLAG.sub(reworded, text)


def for_python(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function as `townmet` offers it: its errors and logged warnings name its arguments."""
    named = partial(with_arguments_named, arguments=inspect.signature(function).parameters)

    @wraps(function)
    def called(*args: Any, **kwargs: Any) -> Any:
        with worded(named) as reword:  # the command line has chosen its own already
            try:
                return function(*args, **kwargs)
            except TownmetError as error:
                error.args = tuple(reword(arg) if type(arg) is str else arg for arg in error.args)
                raise

    called.__module__ = "townmet"  # where pickle finds it
    return called
