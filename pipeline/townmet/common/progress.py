"""How long work tells its caller where it stands."""

from collections.abc import Callable
from typing import TypeAlias

# Called with the stage's name, the steps done and the steps in all.
Progress: TypeAlias = Callable[[str, int, int], None]


def quietly(stage: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""
