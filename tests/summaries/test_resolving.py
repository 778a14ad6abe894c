"""A question's parameters, and the days that its rows are said to rest on."""

import inspect
from dataclasses import fields

import numpy as np
import pytest

import townmet
from support import FARMS
from townmet.archive.opening import Archive
from townmet.summaries.parameters import Parameters
from townmet.summaries.question import Question
from townmet.summaries.resolving import Extent, resolve

WINTER = {"period": "season", "season": "11-01:02-29", "start": "2009-01-01"}


@pytest.mark.parametrize("name", ["summarise", "export_archive", "draw_map"])
def test_each_public_function_takes_every_parameter_with_its_default(name):
    taken = inspect.signature(getattr(townmet, name)).parameters
    declared = {each.name: each.default for each in fields(Parameters)}
    if name == "draw_map":  # which takes one `variable`
        del declared["variables"]
    assert {key: taken[key].default for key in declared} == declared


@pytest.mark.parametrize(
    "asked",
    [
        {"variables": "gdd", "last": 7, "normal": "2003-2005"},
        {"variables": "precip", "normal": "2003-2005", **WINTER},
        {"variables": "gdd", "accumulate": True, **WINTER},
        {"variables": "swe", "latest": True},
        {"variables": "tmax", "period": "month", "start": "2009-01-10", "end": "2009-02-10"},
        {
            "variables": "first_frost",
            "period": "season",
            "season": "05-01:10-31",
            "latest": True,
            "normal": "2003-2005",
        },
    ],
)
def test_every_day_that_is_really_read_is_among_those_said_to_be(decades, monkeypatch, asked):
    really, read = set(), Archive.read

    def spy(archive, names, days, targets):
        really.update(days)
        return read(archive, names, days, targets)

    monkeypatch.setattr(Archive, "read", spy)
    townmet.summarise(decades, townships=FARMS[1], **asked)
    resolved = resolve(Question(**asked), Extent.of_folder(decades))
    spans = {span for row in resolved.timeline.periods for span in resolved.days_read(row)}
    days = np.array(sorted(really & set(Archive.open(decades).days)))
    is_said = np.any([(span.start <= days) & (days < span.stop) for span in spans], axis=0)
    assert len(days) and days[~is_said].astype("datetime64[D]").tolist() == []
