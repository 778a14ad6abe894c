"""ECCC's SWOB-ML. Reports are synthetic, except in the tests of real files."""

import gzip
import os
import random
import shutil
import time

import numpy as np
import pandas as pd
import pytest

import townmet
from support import cli, few_townships, real, settings, tidy, write
from swob_reports import CREDIT, deliver, farm_weather, report
from townmet.parsing.sources import load
from townmet.readers.evidence import ReadContext
from townmet.readers.swob import reports_in
from townmet.settings.model import InputSettings
from townmet.stations.findings import Findings

DAY = pd.date_range("2026-07-01 07:00", periods=24, freq="h")
AT_10_M = 4.87 / np.log(67.8 * 10 - 5.42)  # FAO-56, equation 47


def farm_day(folder, times=DAY, station="SYN_A", **more):
    return [deliver(folder / "feed", station, t, **(farm_weather(t) | more)) for t in times]


def the_day(folder, *files, **changes):
    rows, findings = tidy(folder, *(files or [folder / "feed"]), **changes)
    return rows.set_index("date").loc["2026-07-01"], findings


@pytest.mark.parametrize(
    ("name", "station", "expected"),
    [
        (
            "2020-05-31-0200-CYBQ-AUTO",
            "5062835",
            {"tmax": 6.8, "tmin": 5.9, "precip": 0, "wind": 9.4},
        ),
        ("2020-06-08-0000-CAAW-AUTO-minute", "8205092", {"tmin": 10.2, "rh_max": 85, "wind": 14.4}),
        ("2020-07-01-0007-CGCH-AUTO-minute", "7091410", {"tmax": 27.8, "tdew": 13.8, "wind": 4.5}),
        ("2020-07-14-0300-CABB-AUTO", "8200573", {"tmax": 20.2, "tmin": 19.6, "wind": 7.6}),
    ],
)
def test_real_reports(name, station, expected):
    source = load(real(f"swob/{name}-swob.xml"))
    (found,) = reports_in(source, ReadContext(InputSettings(), Findings()))
    assert (found.site.id, f"{found.time:%Y-%m-%d-%H%M}", found.version) == (station, name[:15], 0)
    expected = expected | {"wind": expected["wind"] / 3.6 * AT_10_M}
    assert {key: found.values[key] for key in expected} == pytest.approx(expected, abs=1e-3)
    assert ("NAV CANADA" in found.credit) == ("CYBQ" in name)


def test_a_real_day_of_albert_hall(tmp_path):
    hours = pd.read_csv(real("swob/albert_hall_2026-10-17.csv"), index_col="date_tm")
    for stamp, values in hours.iterrows():
        deliver(tmp_path / "feed", "AB-MAI_ALBE", stamp, **values)
    day = tidy(tmp_path, tmp_path / "feed")[0].set_index("date").loc["2026-10-17"]
    own = hours[1:].mean()
    assert day[["tmax", "tmin", "rh_max", "rh_min"]].tolist() == [24.1, -1.2, 99, 18]
    assert day[["rh_mean", "tdew", "wind"]].tolist() == pytest.approx(
        [own["rel_hum"], own["dwpt_temp"], own["avg_wnd_spd_pcpn_gag_pst1hr"] / 3.6], abs=0.01
    )


def test_the_day_ends_at_six_utc_unless_a_setting_says_otherwise(tmp_path):
    farm_day(tmp_path, pd.date_range("2026-07-01 06:00", "2026-07-02 08:00", freq="h"))
    farm_day(tmp_path, ["2026-07-01 06:00", "2026-07-02 07:00"], min_air_temp_pst1hr=1.5)
    day, _ = the_day(tmp_path)
    assert day[["tmax", "tmin"]].tolist() == [16.3, 3.7]
    assert day["wind"] == pytest.approx(5 * AT_10_M, abs=1e-3)
    assert the_day(tmp_path, input__day_ends="00:00-07:00")[0]["tmin"] == 1.5


@pytest.mark.parametrize("quality", [-10, 0, 10, 15, 20])
def test_a_failed_value_is_left_out_and_named(tmp_path, quality):
    farm_day(tmp_path)
    (file,) = farm_day(tmp_path, DAY[5:6], max_air_temp_pst1hr=(19.0, quality))
    day, findings = the_day(tmp_path)
    assert day["tmax"] == 16.3 and findings["file"].tolist() == [str(file)]


@pytest.mark.parametrize("seed", range(4))
def test_the_latest_correction_wins_in_any_order_and_under_any_name(tmp_path, seed):
    files = farm_day(tmp_path, pcpn_amt_pst1hr=0.0)
    for mark, tmax, rain in (("CCA", 19.0, 7.0), ("CCB", 18.0, 2.0)):
        changed = {"max_air_temp_pst1hr": tmax, "pcpn_amt_pst1hr": rain}
        files += farm_day(tmp_path, DAY[15:16], correction=mark, **changed)
    farm_day(tmp_path, DAY[3:4], pcpn_amt_pst1hr=0.0, min_air_temp_pst1hr=0.5)
    withdrawn = {"min_air_temp_pst1hr": "MSNG", "air_temp": 4.0, "pcpn_amt_pst1hr": 0.0}
    files += farm_day(tmp_path, DAY[3:4], correction="CCA", **withdrawn)
    random.Random(seed).shuffle(files)
    renamed = [file.rename(tmp_path / f"{number}.dat") for number, file in enumerate(files)]
    assert the_day(tmp_path, *renamed)[0][["tmax", "tmin", "precip"]].tolist() == [18, 3.7, 2]


@pytest.mark.parametrize("periods", [[1, 6, 24], [6, 24], [24], [3], [1]])
@pytest.mark.parametrize("lacks_an_hour", [False, True])
def test_overlapping_totals_are_never_added(tmp_path, periods, lacks_an_hour):
    times = pd.date_range("2026-06-30 07:00", periods=48, freq="h")
    rain = pd.Series(np.random.default_rng(1).choice([0, 0, 0.4, 1.2, 3], 48), times)
    for moment in times[24:]:
        totals = {
            f"pcpn_amt_pst{hours}hr{'s' * (hours > 1)}": round(rain[:moment][-hours:].sum(), 1)
            for hours in periods
            if not (lacks_an_hour and hours == 1 and moment.hour == 12)
        }
        farm_day(tmp_path, [moment], **totals)
    expected = np.nan if lacks_an_hour and periods == [1] else rain[24:].sum()
    assert the_day(tmp_path)[0].get("precip", np.nan) == pytest.approx(expected, nan_ok=True)


def test_reports_between_the_hours_repeat_the_past_hour_and_add_nothing(tmp_path):
    for moment in pd.date_range("2026-07-01 06:10", "2026-07-02 06:00", freq="10min"):
        is_wet = "2026-07-01 11:30" <= f"{moment:%F %R}" < "2026-07-01 12:30"
        yesterdays = {"max_air_temp_pst1hr": 18.0} if moment < DAY[0] else {}
        farm_day(tmp_path, [moment], pcpn_amt_pst1hr=5.0 * is_wet, **yesterdays)
    assert the_day(tmp_path)[0][["precip", "tmax"]].tolist() == [5, 16.3]


@pytest.mark.parametrize(("mean", "precip"), [(10, 2.4), (0, np.nan)])
def test_a_gauge_for_rain_alone_counts_only_when_it_cannot_snow(tmp_path, mean, precip):
    for moment in DAY:
        weather = farm_weather(moment, mean) | {"rnfl_amt_pst1hr": 0.1 * (mean > 0)}
        farm_day(tmp_path, [moment], **weather)
    assert the_day(tmp_path)[0].get("precip", np.nan) == pytest.approx(precip, nan_ok=True)


def test_a_report_a_day_is_not_taken_for_the_days_extremes(tmp_path):
    farm_day(tmp_path)
    farm_day(tmp_path, pd.date_range("2026-07-01 18:00", periods=3), "SYN_B", lat=53.5)
    assert tidy(tmp_path, tmp_path / "feed")[0]["station_id"].tolist() == ["SYN_A"]


def test_hourly_totals_that_come_every_third_hour_make_no_days_sum(tmp_path):
    farm_day(tmp_path, DAY[2::3], pcpn_amt_pst1hr=0.5)
    day, _ = the_day(tmp_path)
    assert day["tmin"] == min(farm_weather(moment)["min_air_temp_pst1hr"] for moment in DAY[2::3])
    assert np.isnan(day.get("precip", np.nan))


def test_cut_and_foreign_files_are_reported_and_passed_over(tmp_path):
    whole = farm_day(tmp_path)[0].read_bytes()
    odd = [whole[:size] for size in (0, 9, 700, len(whole) - 5)]
    odd += [b"<html><body>Not found</body></html>", b"<?xml version='1.0'?><a/>", b"\0\1\2"]
    odd += [whole.replace(b'name="lat"', b'name="x"'), whole.replace(b'"2026-07', b'"soon')]
    names = [write(tmp_path / "feed" / f"{k}-swob.xml", data) for k, data in enumerate(odd)]
    day, findings = the_day(tmp_path)
    assert day["tmax"] == 16.3 and sorted(findings["file"]) == sorted(map(str, names))
    with pytest.raises(townmet.InputError, match="cut short"):
        townmet.check(names[2])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_and_oversized_files_are_refused(tmp_path, encoding):
    head, rest = report("SYN_A", DAY[0], air_temp=1).split("?>")
    text = f'{head}?><!DOCTYPE a [<!ENTITY b "c">]>{rest}'
    with pytest.raises(townmet.InputError, match="entities"):
        townmet.check(write(tmp_path / "a.xml", text.encode(encoding)))
    with pytest.raises(townmet.InputError, match="1,000,000 bytes"):
        townmet.check(write(tmp_path / "b.xml", f"{head}?>{' ' * 10**6}{rest}".encode(encoding)))


def test_packed_reports_are_read_alike(tmp_path):
    files = farm_day(tmp_path)
    plain = the_day(tmp_path)[0]
    shutil.make_archive(tmp_path / "all", "zip", tmp_path / "feed")
    write(files[0].with_suffix(".xml.gz"), gzip.compress(files[0].read_bytes()))
    files[0].unlink()
    assert the_day(tmp_path)[0].equals(plain)
    assert the_day(tmp_path, tmp_path / "all.zip")[0].equals(plain)


def test_the_partners_credit_reaches_the_archive_and_what_is_made_from_it(tmp_path):
    farm_day(tmp_path)
    townmet.run(tmp_path / "feed", tmp_path / "out", targets=few_townships(tmp_path))
    townmet.rebuild(tmp_path / "out", tmp_path / "again")
    for archive in ("out", "again"):
        cli("export", tmp_path / archive, "--format", "json", "--out", tmp_path / "a.json")
        text = (tmp_path / "a.json").read_text()
        assert CREDIT in text and "Environment and Climate" in text and "essai" not in text


def test_mornings_of_a_feed_equal_one_run_on_all_that_was_delivered(tmp_path):
    """Files come in pieces, some late or corrected, and are cleared away."""
    feed, everything, chance = tmp_path / "feed", tmp_path / "all", random.Random(3)
    config = f'out = "out"\ntargets = "{few_townships(tmp_path).name}"\n'
    config = write(tmp_path / "a.toml", f'{config}[[sources]]\npath = "feed"\nkeep_days = 1\n')
    late = []
    for morning in pd.date_range("2026-07-02 13:00", periods=5):
        due, late = late, []
        for moment in pd.date_range(end=morning, periods=24 if due else 40, freq="h"):
            for lat, station in enumerate("AB", 52):
                weather = farm_weather(moment, 10 + moment.day) | {"lat": lat}
                (late if chance.random() < 0.1 else due).append((station, moment, "", weather))
        wrong = morning - pd.Timedelta(hours=15)
        late.append(("A", wrong, "CCA", farm_weather(wrong, 12 + wrong.day) | {"lat": 52}))
        for file in feed.rglob("*.xml"):
            os.utime(file, (time.time() - 10**5,) * 2)
        for folder in (feed, everything):
            for station, moment, correction, weather in due:
                deliver(folder, station, moment, correction, **weather)
        yesterday = (morning - pd.Timedelta(days=1)).date()
        townmet.daily(townmet.load_settings(config), yesterday)
        fresh = tmp_path / f"fresh{morning.day}"
        townmet.run(everything, fresh, targets=tmp_path / "codes.txt", settings=settings())
        stored, expected = (townmet.open_observations(f) for f in (tmp_path / "out", fresh))
        pd.testing.assert_frame_equal(stored, expected)
    assert len(list(feed.rglob("*.xml"))) < 80 and not (feed / "20260702").exists()


@pytest.mark.parametrize("kind", ["counter", "rate"])
def test_a_kind_of_rain_that_is_set_for_loggers_does_not_reach_reports(tmp_path, kind):
    farm_day(tmp_path, pd.date_range(end=DAY[-1], periods=26, freq="h"), pcpn_amt_pst1hr=0.0)
    for moment, rain in zip(DAY[5:8], (1.0, 2.0, 3.0), strict=True):
        farm_day(tmp_path, [moment], pcpn_amt_pst1hr=rain)
    assert the_day(tmp_path, input__precip_kind=kind)[0]["precip"] == 6
