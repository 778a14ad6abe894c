"""The table of models.

A model is a plain function: its parameters name its inputs and its coefficients.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from townmet.common.errors import InputError, suggestion

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Model:
    function: Callable[..., Any]
    inputs: tuple[str, ...]  # names that `weather.Weather` knows
    optional: tuple[str, ...]  # the inputs that it can do without
    start: Mapping[str, float]  # every coefficient, with the value from which a fit starts
    required: tuple[str, ...]  # the coefficients that have no default
    at_most: Mapping[str, float]  # physical ceilings that a fit must respect
    monthly: bool  # made for monthly means

    @property
    def name(self) -> str:
        return self.function.__name__


MODELS: dict[str, Model] = {}


def model(
    monthly: bool = False, at_most: Mapping[str, float] | None = None, **start: float
) -> Callable[[Function], Function]:
    """Make a function available as `radiation.model`.

    Its positional parameters are inputs and its keyword-only ones coefficients. `start` gives a
    first guess for each coefficient whose default is not a number.
    """

    def register(function: Function) -> Function:
        parameters = inspect.signature(function).parameters.values()
        inputs = [p for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
        coefficients = [p for p in parameters if p.kind is p.KEYWORD_ONLY]
        MODELS[function.__name__] = Model(
            function,
            inputs=tuple(p.name for p in inputs),
            optional=tuple(p.name for p in inputs if p.default is not p.empty),
            start={p.name: p.default for p in coefficients} | start,
            required=tuple(p.name for p in coefficients if p.default is p.empty),
            at_most=at_most or {},
            monthly=monthly,
        )
        return function

    return register


def find_model(name: str) -> Model:
    if name not in MODELS:
        known = ", ".join(sorted(MODELS))
        raise InputError(
            f"radiation.model is {name!r}.{suggestion(name, MODELS)} The models: {known}."
        )
    return MODELS[name]
