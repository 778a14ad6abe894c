"""The few plain sentences that lead a validation report."""

from collections.abc import Iterator, Mapping
from typing import Any

METHOD_NAMES = {"idw": "inverse distance", "kriging": "kriging"}
_FEWEST_IN_BAND = 30  # station-days, for a band of distance to be quoted
_FEWEST_STATIONS_IN_BAND = 3
_RIVAL_COVERAGE = 0.9  # of the chosen model's count, for another model to be compared with it


def verdict_of(metrics: Mapping[str, Any]) -> list[str]:
    return [
        *_of_temperature(metrics),
        *_of_seasons(metrics["seasons"]),
        *_of_radiation(metrics),
        *_of_chain(metrics),
        *_of_elements(metrics["elements"]),
    ]


def _of_temperature(metrics: Mapping[str, Any]) -> Iterator[str]:
    scores, chosen = metrics["temperature"], metrics["settings"]["interpolation.method"]
    if not scores:
        yield (
            "Temperatures are not tested: "
            "no two stations are in range of each other on the same day."
        )
        return

    def errors(method: str) -> str:
        found = {name: scores[method][name]["mae"] for name in ("tmax", "tmin")}
        return " and ".join(
            f"{mae:.2f} °C for {name.capitalize()}"
            for name, mae in found.items()
            if mae is not None
        )

    yield (
        "With each station left out in turn, "
        f"{METHOD_NAMES[chosen]} is off by {errors(chosen)} on average."
    )
    for other in scores.keys() - {chosen}:
        yield f"With {METHOD_NAMES[other]} it would be {errors(other)}."
    bands = [
        (km, band["mae"])
        for km, band in scores[chosen]["tmax"]["by_closest_km"].items()
        if band["n"] >= _FEWEST_IN_BAND and band["stations"] >= _FEWEST_STATIONS_IN_BAND
    ]
    if len(bands) > 1:
        (near, near_error), (far, far_error) = bands[0], bands[-1]
        yield (
            f"Tmax is off by {near_error:.2f} °C where the closest station is {near} km away, "
            f"and by {far_error:.2f} °C at {far} km."
        )


def _of_radiation(metrics: Mapping[str, Any]) -> Iterator[str]:
    scores, chosen = metrics["radiation"], metrics["settings"]["radiation.model"]
    if not scores:
        yield "Radiation is not tested: the input has no measured radiation."
    step = "day" if "day" in scores.get(chosen, {}) else "month"
    if chosen not in scores or scores[chosen][step]["r2"] is None:
        return
    own = scores[chosen][step]
    basis = "" if step == "day" else " on monthly means"
    yield (
        f"From a station's own weather, {chosen} has an RMSE of {own['rmse']:.2f} MJ/m² a day"
        f"{basis}, a bias of {own['bias']:+.2f} and r² of {own['r2']:.2f}."
    )
    if "calibration" in metrics:
        unseen = metrics["calibration"]["rmse_years_left_out"]
        caution = (
            "Its coefficients come from a file. If they were fitted on these days, that flatters it"
        )
        if unseen is None:
            yield f"{caution}."
        else:
            yield f"{caution}: on years left out of the fit, the RMSE was {unseen:.2f}."
    if (sky := scores[chosen].get("rs_over_ra", {}).get("r2")) is not None:
        yield f"On Rs/Ra, which takes the seasons out, r² is {sky:.2f}."
    rivals = {
        name: s[step]["rmse"]
        for name, s in scores.items()
        if step in s and s[step]["n"] >= _RIVAL_COVERAGE * own["n"]
    }
    if (best := min(rivals, key=rivals.__getitem__)) != chosen:
        yield f"The best model here is {best}, with an RMSE of {rivals[best]:.2f}."


def _of_chain(metrics: Mapping[str, Any]) -> Iterator[str]:
    chain = metrics["chain"]
    if chain:
        rmse = chain["left_out"]["rmse"]
        yield (
            "From the other stations' weather, as in a township, "
            f"radiation has an RMSE of {rmse:.2f} MJ/m² a day."
        )
    if "left_out_blended" in chain:
        rmse = chain["left_out_blended"]["rmse"]
        yield f"Corrected by the other pyranometers (radiation.blend), it is {rmse:.2f}."


def _of_elements(scores: Mapping[str, Any]) -> Iterator[str]:
    if "precip" in scores:
        precip = scores["precip"]["product"]
        yield f"Daily precipitation is off by {precip['mae']:.2f} mm on average."
        if precip["total_ratio"] and precip["wet_days_ratio"]:
            yield (
                f"Its total is {precip['total_ratio']:.0%} of the gauges', "
                f"and it has {precip['wet_days_ratio']:.0%} of their wet days."
            )
    for name, subject, unit in (("vp", "Vapour pressure", "kPa"), ("wind", "Wind", "m/s")):
        if name in scores:
            yield f"{subject} is off by {scores[name]['product']['mae']:.2f} {unit} on average."
    if "et0_pm" in scores:
        ours, plain = (scores["et0_pm"][way]["mae"] for way in ("product", "et0"))
        yield (
            f"Against Penman-Monteith from a station's own measurements, et0_pm is off by "
            f"{ours:.2f} mm a day, and et0 by {plain:.2f}."
        )


def _of_seasons(scores: Mapping[str, Any]) -> Iterator[str]:
    words = {
        "gdd": "{:.0f} degree days",
        "chu": "{:.0f} corn heat units",
        "precip": "{:.0f} mm of rain",
    }
    if errors := [
        text.format(scores[name]["mae"]) for name, text in words.items() if name in scores
    ]:
        yield f"From May to August, a season is off by {', '.join(errors)} on average."
    if frost := scores.get("frost_free_days"):
        yield (
            f"The frost-free season is off by {frost['mae']:.0f} days, and on average "
            f"{abs(frost['bias']):.0f} days {'longer' if frost['bias'] > 0 else 'shorter'} than a "
            "thermometer's."
        )
