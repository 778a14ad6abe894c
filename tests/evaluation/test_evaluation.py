import json
import tomllib

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.stats

import townmet
from support import HEADER, brute_force, real, sample, settings, write
from townmet import radiation as r
from townmet.evaluation.statistics import agreement, scores_over_stations
from townmet.formulas.radiation.registry import MODELS


@pytest.fixture(scope="module")
def rows():
    table = (
        sample()
        .dropna(subset=["tmax", "tmin", "rs"])
        .query("station_id < 'SYN010'")
        .reset_index(drop=True)
    )
    dates = pd.DatetimeIndex(table["date"])
    return table.assign(
        ra=r.extraterrestrial_radiation(
            table["lat"], dates.day_of_year.to_numpy(), 365 + dates.is_leap_year
        )
    )


def fit(folder, table, model="hargreaves_samani", **options):
    chosen = settings(radiation__model=model, radiation__cap="none")
    return townmet.calibrate(
        write(folder / "in.csv", table), folder / "c.toml", settings=chosen, **options
    )


def test_scores_by_hand_and_against_scipy():
    measured, estimated = np.array([10.0, 20, 30, 40, np.nan]), np.array([12.0, 19, 33, 40, 5])
    line = scipy.stats.linregress(measured[:4], estimated[:4])
    expected = {
        "n": 4,
        "mae": 1.5,
        "rmse": 3.5**0.5,
        "bias": 1,
        "relative_rmse": 3.5**0.5 / 25,
        "efficiency": 1 - 14 / 500,
    }
    expected |= {
        "within_15_percent": 0.75,
        "slope": line.slope,
        "intercept": line.intercept,
        "r2": line.rvalue**2,
    }
    assert agreement(estimated, measured) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("model", "truth", "fix"),
    [
        ("hargreaves_samani", {"kt": 0.14}, {}),
        ("bristow_campbell", {"a": 0.75, "b": 0.02, "c": 1.8}, {}),
        ("bristow_campbell_same_day", {"a": 0.7, "b": 0.0055, "c": 2.5}, {"A": 0.7, "C": 2.5}),
        ("supit_van_kappel", {"a": 0.0652, "b": 0.466, "c": 0.298}, {}),
        ("angstrom_prescott", {"a": 0.2, "b": 0.55}, {}),
        ("albrecht", {"a": 0.5, "b": 1.1}, {}),
    ],
)
def test_known_coefficients_are_recovered_and_the_file_gives_them_back(
    tmp_path, rows, model, truth, fix
):
    inputs, chosen = (
        write(tmp_path / "in.csv", rows),
        settings(radiation__model=model, radiation__coefficients=truth, radiation__cap="none"),
    )
    made = townmet.estimate(inputs, tmp_path / "e.csv", settings=chosen)
    calibration = fit(tmp_path, made.assign(rs=made["rs_estimated"]), model, fix=fix)
    assert calibration.fits[0].coefficients == pytest.approx(truth, rel=2e-3)
    assert (
        calibration.fixed == [name.lower() for name in fix]
        and calibration.rmse_years_left_out < 0.01
    )
    again = townmet.estimate(
        inputs,
        tmp_path / "e.csv",
        settings=settings(radiation__coefficients=tmp_path / "c.toml", radiation__cap="none"),
    )
    np.testing.assert_allclose(again["rs_estimated"], made["rs_estimated"], atol=0.01)
    assert tomllib.loads((tmp_path / "c.toml").read_text())["format_version"] == 1


def test_standard_errors_and_years_left_out_match_plain_least_squares(tmp_path, rows):
    calibration, x = fit(tmp_path, rows), rows["ra"] * np.sqrt(rows["tmax"] - rows["tmin"])
    (kt,), ((variance,),) = scipy.optimize.curve_fit(lambda x, kt: kt * x, x, rows["rs"])
    assert (
        calibration.fits[0].coefficients["kt"],
        calibration.fits[0].standard_errors["kt"],
    ) == pytest.approx((kt, variance**0.5), rel=1e-4)
    late = rows["date"] > "2024"
    errors = [
        x[part] * (x * rows["rs"])[~part].sum() / (x**2)[~part].sum() - rows["rs"][part]
        for part in (late, ~late)
    ]
    assert calibration.rmse_years_left_out == pytest.approx(
        np.sqrt((pd.concat(errors) ** 2).mean()), abs=1e-4
    )


@pytest.mark.parametrize("by", ["station", "month"])
def test_coefficients_by_station_and_by_month(tmp_path, rows, by):
    group = (
        rows["station_id"].str[3:].astype(int)
        if by == "station"
        else rows["date"].str[5:7].astype(int)
    )
    made = rows.assign(rs=(0.1 + 0.005 * group) * rows["ra"] * np.sqrt(rows["tmax"] - rows["tmin"]))
    found = [one.coefficients["kt"] for one in fit(tmp_path, made, by=by).fits]
    assert found == pytest.approx(0.1 + 0.005 * np.unique(group))
    again = townmet.estimate(
        tmp_path / "in.csv",
        tmp_path / "e.csv",
        settings=settings(radiation__coefficients=tmp_path / "c.toml"),
    )
    np.testing.assert_allclose(again["rs_estimated"], made["rs"], atol=1e-3)


def test_what_cannot_be_fitted_is_an_error_and_leaves_no_file(tmp_path, rows):
    for table, model, options, message in [
        (rows.head(10), "hargreaves_samani", {}, "there are 10 days"),
        (rows.head(100), "dumas", {}, "months with measured radiation"),
        (rows.head(100), "hargreaves_samani", {"by": "month"}, "for month 1"),
        (rows.drop(columns="rs"), "hargreaves_samani", {}, "no measured radiation"),
        (
            rows.assign(tmax=12, tmin=2),
            "bristow_campbell",
            {},
            "cannot tell the coefficients apart|does not converge",
        ),
        (rows, "samani", {"fix": {"kt": 1}}, "coefficients are a, b, c"),
    ]:
        with pytest.raises(townmet.InputError, match=message):
            fit(tmp_path, table, model, **options)
    assert not (tmp_path / "c.toml").exists()


@pytest.mark.parametrize("model", [name for name in MODELS if name != "prairie_humidity"])
def test_every_model_fits_real_measurements(tmp_path, model):
    """These stations have no humidity. That model is fitted by the script's test, on Alberta's."""
    calibration = townmet.calibrate(
        real("radiation/germany.csv"),
        tmp_path / "c.toml",
        settings=settings(radiation__model=model),
    )
    assert calibration.fits[0].r2 > 0.7 and calibration.rmse < 4
    assert calibration.fits[0].count == (24 if MODELS[model].monthly else pytest.approx(686, abs=3))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('format_version = 2\nmodel = "samani"', "newer townmet"),
        ('format_version = 1\nmodel = "samani"', "fits"),
        (
            'format_version = 1\nmodel = "samani"\nby = "month"\n[[fits]]\ncoefficients = {a = 1}',
            "months 1 to 12",
        ),
        (
            'format_version = 1\nmodel = "samani"\n[[fits]]\ncoefficients = {a = 1}',
            "but radiation.model is allen",
        ),
    ],
)
def test_a_bad_coefficient_file_is_named(tmp_path, text, message):
    chosen = settings(
        radiation__model="allen", radiation__coefficients=write(tmp_path / "c.toml", text)
    )
    with pytest.raises(townmet.InputError, match=rf"c\.toml.*{message}"):
        townmet.estimate(tmp_path, tmp_path / "e.csv", settings=chosen)


def test_left_out_errors_and_the_chain_equal_brute_force(tmp_path):
    table = sample("2023-08-01", "2023-08-03").dropna(subset=["tmax", "tmin"])
    metrics = townmet.validate(write(tmp_path / "in.csv", table), tmp_path)
    found = {name: [] for name in ("tmax", "tmin")}
    for row in table.itertuples():
        others = table[(table["date"] == row.date) & (table["station_id"] != row.station_id)]
        for name, values in found.items():
            values.append(
                brute_force(
                    row.lat, row.lon, others[["station_id", "lat", "lon", name]].to_numpy()
                )[0]
            )
    spread = np.subtract(found["tmax"], found["tmin"])
    errors = {name: found[name] - table[name] for name in found} | {
        "range": spread - table["tmax"] + table["tmin"]
    }
    for name, error in errors.items():
        assert metrics["temperature"]["idw"][name]["mae"] == pytest.approx(
            error.abs().mean(), abs=2e-4
        )
    rs = (
        0.16
        * np.sqrt(spread)
        * r.extraterrestrial_radiation(table["lat"], pd.to_datetime(table["date"]).dt.day_of_year)
    )
    assert metrics["chain"]["left_out"]["bias"] == pytest.approx(
        (rs - table["rs"]).mean(), abs=2e-4
    )
    assert json.loads((tmp_path / "metrics.json").read_text()) == metrics


def test_r2_on_the_acis_export_is_near_the_notes_and_prairie_does_better(tmp_path):
    scores = townmet.validate(real("alberta/acis_township_export_2017_2019.csv"), tmp_path)[
        "radiation"
    ]
    published = scores["hargreaves_samani"]
    assert (
        0.85
        <= np.median([station["day"]["r2"] for station in published["by_station"].values()])
        <= 0.88
    )
    assert (
        published["rs_over_ra"]["r2"] < 0.5
        and scores["prairie"]["day"]["rmse"] < 0.88 * published["day"]["rmse"]
    )
    assert "day" not in scores["dumas"] and "angstrom_prescott" not in scores


def test_blending_halves_the_error_on_the_dutch_network(tmp_path):
    chain = townmet.validate(real("radiation/netherlands_2013_2017.csv"), tmp_path)["chain"]
    assert chain["left_out_blended"]["rmse"] < 0.5 * chain["left_out"]["rmse"]


def test_an_interval_takes_each_station_as_one_sample():
    """With equally many days it is Student's, of the stations' means, however many days."""
    means = np.array([0.5, -1, 2, 0.1, 1.2])
    found = scores_over_stations(np.repeat(means, 400), np.repeat(list("abcde"), 400))
    expected = scipy.stats.ttest_1samp(means, 0).confidence_interval()
    assert [found["bias_low"], found["bias_high"]] == pytest.approx(list(expected), abs=1e-4)
    assert found["stations"] == 5 and scores_over_stations([1, 2], ["a", "a"])["mae_low"] is None


def test_a_report_counts_what_it_scored_and_scores_months_and_threshold_days(tmp_path):
    """Two synthetic stations each give the other's estimate, and the third is out of range."""
    dates = pd.date_range("2021-05-01", "2021-08-31")
    ripple = np.arange(len(dates)) % 3 / 10
    rows = pd.concat(
        pd.DataFrame({"date": dates, "station_id": name, "lat": lat, "lon": -113}).assign(
            tmax=np.where(dates.day <= hot, 31, 26) + ripple,
            tmin=10 + ripple,
            precip=np.where(dates.day == 9, rain, 0),
        )
        for name, lat, hot, rain in (("A", 50, 2, 10), ("B", 50.2, 5, 16), ("C", 58, 0, 3))
    )
    metrics = townmet.validate(write(tmp_path / "in.csv", rows), tmp_path)
    assert metrics["stations_scored"] == {"tmax": 2, "tmin": 2, "precip": 2}
    seasons, keys = metrics["seasons"], ("n", "mean_measured", "mae")
    assert [seasons["hot_days"][key] for key in keys] == [2, 14, 12]
    assert [metrics["monthly_precip"][key] for key in keys] == [8, 13, 6]
    assert [seasons["dry_spell"][key] for key in keys] == [2, 30, 0]
    page = " ".join((tmp_path / "report.html").read_text().split())
    assert "2 for Tmax" in page and "has 3 in all" in page and "<td>123</td>" in page


def test_a_report_shows_the_parts_that_the_input_allows(tmp_path):
    metrics = townmet.validate(
        write(tmp_path / "in.csv", sample(end="2023-07-03").query("station_id == 'SYN001'")),
        tmp_path,
    )
    page = (tmp_path / "report.html").read_text()
    assert (
        metrics["temperature"] == {} and 'id="radiation"' in page and 'id="temperature"' not in page
    )
    with pytest.raises(townmet.InputError, match="nothing to validate"):
        townmet.validate(write(tmp_path / "in.csv", HEADER + "A,2021-06-01,53,-113,20,5"), tmp_path)


def test_a_verdict_on_fitted_coefficients_gives_their_error_on_years_left_out(tmp_path, rows):
    unseen = fit(tmp_path, rows).rmse_years_left_out
    metrics = townmet.validate(
        tmp_path / "in.csv", settings=settings(radiation__coefficients=tmp_path / "c.toml")
    )
    assert f"left out of the fit, the RMSE was {unseen:.2f}." in " ".join(metrics["verdict"])


def test_without_out_results_are_given_and_nothing_is_written(tmp_path, rows):
    chosen = settings(inputs=write(tmp_path / "in.csv", rows), out=tmp_path / "out")
    assert (
        len(townmet.estimate(settings=chosen))
        == len(rows)
        == townmet.calibrate(settings=chosen).fits[0].count
    )
    assert not (tmp_path / "out").exists()


def test_arguments_of_the_wrong_kind_say_what_to_give(rows):
    with pytest.raises(townmet.InputError, match="or be a DataFrame, not be a Series"):
        townmet.estimate(rows["tmax"])
    with pytest.raises(townmet.InputError, match="load_settings"):
        townmet.estimate("in.csv", settings={"radiation.kt": 0.19})


def test_coefficients_of_stations_far_away_get_a_warning(tmp_path, rows, caplog):
    fit(tmp_path, rows, by="station")
    chosen = settings(radiation__coefficients=tmp_path / "c.toml")
    for lon, warned in ((-113, False), (5, True)):
        townmet.estimate(
            write(tmp_path / "one.csv", HEADER + f"A,2021-06-01,53,{lon},20,5"), settings=chosen
        )
        assert ("no station within 1,000 km" in caplog.text) == warned
