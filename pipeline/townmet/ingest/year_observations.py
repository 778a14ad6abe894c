"""What a year of an archive is made from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from townmet.checks.overrides import Override
from townmet.common.arrays import Array
from townmet.common.shelf import Shelf
from townmet.settings.model import QcSettings
from townmet.stations.merging import join
from townmet.stations.observations import Observations


@dataclass(frozen=True)
class YearObservations:
    given: Observations  # as the readers gave them
    used: Observations  # after the overrides and the checks
    read_findings: pd.DataFrame  # of the readers and the checks of whole files
    value_findings: pd.DataFrame  # of the overrides and the checks of single values
    days: Array  # those for which it has all that the archive's values rest on
    overrides: Sequence[Override]  # the lines that bear on it
    qc: QcSettings

    @property
    def findings(self) -> pd.DataFrame:
        return both(self.read_findings, self.value_findings)

    def on(self, days: Array) -> "YearObservations":
        def rows(observations: Observations) -> Observations:
            is_kept = np.isin(observations.day, days)
            return observations if is_kept.all() else observations.take(is_kept)

        return replace(
            self,
            given=rows(self.given),
            used=rows(self.used),
            read_findings=self.read_findings[self.read_findings["day"].isin(days)],
            value_findings=self.value_findings[self.value_findings["day"].isin(days)],
            days=np.intersect1d(self.days, days),
        )

    def only(self, elements: Sequence[str]) -> "YearObservations":
        def columns(observations: Observations) -> Observations:
            values = {name: v for name, v in observations.values.items() if name in elements}
            return replace(observations, values=values)

        return replace(
            self,
            given=columns(self.given),
            used=columns(self.used),
            read_findings=self.read_findings[self.read_findings["variable"].isin(elements)],
            value_findings=self.value_findings[self.value_findings["variable"].isin(elements)],
        )

    def with_added(self, more: "YearObservations") -> "YearObservations":
        """Where both have a value for a station and day, that of `more` stands."""
        return replace(
            more,
            given=join([self.given, more.given]),
            used=join([self.used, more.used]),
            read_findings=both(self.read_findings, more.read_findings),
            value_findings=both(self.value_findings, more.value_findings),
            days=np.union1d(self.days, more.days),
        )

    def with_days_of(self, newer: "YearObservations") -> "YearObservations":
        """Each day that `newer` has is replaced whole."""
        return self.on(np.setdiff1d(self.given.day, newer.days)).with_added(newer)

    def says_the_same(self, other: "YearObservations") -> bool:
        """What is only suspect does not count, since that depends on the span of a run."""

        def rejected(findings: pd.DataFrame) -> set[tuple]:
            rows = findings[(findings["action"] == "rejected") & (findings["check"] != "duplicate")]
            return set(
                zip(rows["station_id"], rows["day"], rows["variable"], rows["reason"], strict=True)
            )

        return (
            np.array_equal(self.days, other.days)
            and list(self.overrides) == list(other.overrides)
            and _are_equal(self.given, other.given)
            and _have_one_order_of_files(self.given, other.given)
            and _are_equal(self.used, other.used)
            and rejected(self.read_findings) == rejected(other.read_findings)
        )


def both(one: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([one, other]) if len(one) and len(other) else one if len(one) else other


def _are_equal(one: Observations, other: Observations) -> bool:
    if not np.array_equal(one.day, other.day) or one.values.keys() != other.values.keys():
        return False
    number = {repr(site): k for k, site in enumerate(one.sites)}
    as_in_one = np.array([number.get(repr(site), -1) for site in other.sites], int)
    return np.array_equal(one.site, as_in_one[other.site]) and all(
        np.array_equal(values, other.values[name], equal_nan=True)
        for name, values in one.values.items()
    )


def _have_one_order_of_files(one: Observations, other: Observations) -> bool:
    """Tell whether equal rows rank alike by file on each day, as `qc.merge_km` ranks them."""

    def ranked(rows: Observations, name: str) -> Array:
        return np.lexsort((rows.file_numbers(name), rows.day))

    return all(np.array_equal(ranked(one, name), ranked(other, name)) for name in one.values)


def shelf_of_years(on_disk: bool) -> Shelf[YearObservations]:
    return Shelf(on_disk, lambda year: len(year.given.day))
