"""A farmer's questions in real Chromium, by clicks alone, against the archive's own numbers."""

import os
import random
import re

import numpy as np
import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

import townmet
from support import FARMS, box, load, serving, write, zone_file
from townmet import indices

pytestmark = pytest.mark.systems
FARM, YEARS = "T053R24W4", range(1999, 2010)
CONFIG = """
[about]
title = "<b>Synthetic</b> service"
disclaimer = "No warranty"
[viewer]
zones = "zones.geojson"
zone_field = "name"
"""


@pytest.fixture(scope="module")
def site(decades, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    zones = zone_file(folder / "zones.geojson", Sturgeon=box(-114, 53.4, -113.2, 53.8))
    with serving(decades, "--config", write(folder / "site.toml", CONFIG)) as address:
        yield address, zones


@pytest.fixture(scope="module")
def days(decades):
    return load(decades).sel(township=FARM).to_dataframe()


@pytest.fixture
def farm(page, site):
    page.goto(site[0])
    settle(page)
    page.get_by_label("Find a place").fill("NW-12-53-24-W4")
    page.get_by_role("button", name="Find").click()
    expect(page.locator("#place-name")).to_have_text(FARM)
    return page


def settle(page):
    expect(page.locator("#place-panel")).to_have_attribute("aria-busy", "false", timeout=30_000)
    expect(page.locator("[aria-busy=true]")).to_have_count(0, timeout=30_000)


def choose(page, **controls):
    for name, value in controls.items():
        settle(page)
        control = page.locator(f"#controls [name={name}], #map-panel [name={name}]")
        if control.evaluate("control => control.tagName") == "SELECT":
            control.select_option(label=value)
        else:
            control.fill(value)
            control.blur()
    settle(page)


def says(page, words, where="#headline"):
    """Also to whoever is sent the address."""
    expect(page.locator(where)).to_contain_text(words.replace("-", "\u2212"), timeout=30_000)
    page.reload()
    expect(page.locator(where)).to_contain_text(words.replace("-", "\u2212"), timeout=30_000)
    assert not re.search(r"--\w", page.locator("body").inner_text())


def test_rain_since_seeding_and_in_the_last_week(farm, days):
    def against_normal(first):
        *usual, own = (days["precip"][f"{y}-{first}" : f"{y}-06-20"].sum() for y in (*YEARS, 2010))
        return f"{own:.{int(own < 10)}f} mm, {100 * own / np.mean(usual):.0f}% of normal"

    choose(farm, variable="Rain and snow", start="2010-05-12")
    says(farm, f"Rain, 12 May to 20 June 2010: {against_normal('05-12')}")
    assert "Edmonton" in farm.locator("#place-position").inner_text() and "Rain" in farm.title()
    names = set()
    for label in ("The answer", "Running totals", "The map", "Days"):
        with farm.expect_download() as saved:
            farm.get_by_role("button", name=f"{label} (CSV)").click()
        names.add(saved.value.suggested_filename)
    assert len(names) == 4
    np.testing.assert_allclose(
        pd.read_csv(saved.value.path())["Precip. (mm)"], days["precip"]["2010-05-12":]
    )
    choose(farm, when="Last 7 days")
    says(farm, f"Rain, 14 June to 20 June 2010: {against_normal('06-14')}")


def test_a_slow_search_is_busy_and_does_not_undo_a_later_one(farm):
    settle(farm)
    held = []
    farm.route(f"**/find?*{FARMS[0]}*", lambda route: held.append(route))
    for township in (FARMS[0], FARMS[2]):
        farm.get_by_label("Find a place").fill(township)
        farm.get_by_role("button", name="Find").click()
        if township == FARMS[0]:
            expect(farm.locator("#search")).to_have_attribute("aria-busy", "true")
    expect(farm.locator("#place-name")).to_have_text(FARMS[2])
    with farm.expect_request_finished(lambda request: FARMS[0] in request.url):
        held[0].continue_()
    farm.wait_for_timeout(300)
    settle(farm)
    assert FARMS[2] in farm.url and farm.locator("#place-name").inner_text() == FARMS[2]


@pytest.mark.parametrize("later", ["county", "back"])
def test_a_slow_search_does_not_undo_a_place_chosen_in_another_way(farm, later):
    settle(farm)
    held = []
    farm.route("**/find?*", lambda route: held.append(route))
    farm.get_by_label("Find a place").fill(FARMS[0])
    farm.get_by_role("button", name="Find").click()
    if later == "county":
        farm.locator("#controls [name=zone]").select_option(label="Sturgeon")
    else:
        farm.go_back()
    expect(farm).not_to_have_url(re.compile(FARM))
    chosen = farm.url
    with farm.expect_request_finished(lambda request: FARMS[0] in request.url):
        held[0].continue_()
    farm.wait_for_timeout(300)  # for the page to act on the reply, if it would
    settle(farm)
    assert farm.url == chosen


def test_heat_units_to_10_september_against_2002_and_another_place(farm, days, decades):
    def units(rows, year):
        season = rows[f"{year}-05-01" : f"{year}-09-10"]
        return f"{indices.corn_heat_units(season['tmax'], season['tmin']).sum():,.0f} CHU"

    choose(farm, end="2009-09-10", variable="Corn heat units", start="2009-05-01")
    choose(farm, end="2009-09-10")
    says(farm, f"1 May to 10 September 2009: {units(days, 2009)}")
    farm.get_by_text("Compare", exact=True).click()
    choose(farm, other_year="2002", other_place="T9 R21 W4")
    says(farm, f"2002: {units(days, 2002)}", "#others")
    says(
        farm, f"2009: {units(load(decades).sel(township=FARMS[0]).to_dataframe(), 2009)}", "#others"
    )


def test_the_usual_killing_frost_before_it_has_come(farm, days):
    def usual(celsius):
        firsts = [
            days[f"{y}-07-16" :].query(f"tmin <= {celsius}").index[0].day_of_year for y in YEARS
        ]
        numbers = np.mean(firsts), *np.percentile(firsts, [10, 90], method="weibull")
        dates = (
            pd.Timestamp("2000-12-31") + pd.Timedelta(days=round(round(n, 1))) for n in numbers
        )
        return "is {}. One year in ten is by {}, and one after {}".format(
            *(f"{d.day} {d:%B}" for d in dates)
        )

    choose(farm, variable="First killing frost (\u22122 °C)")
    says(farm, usual(-2), "#place-details")
    expect(farm.locator("#map-title")).to_contain_text("normal of 1999-2009")
    choose(farm, frost_c="-4.4")
    says(farm, usual(-4.4), "#place-details")


def test_the_coldest_night_and_the_stations_behind_it(farm, days, decades):
    choose(farm, variable="Coldest night")
    week = days["tmin"][-7:]
    says(farm, f"Coldest night, 14 June to 20 June 2010: {week.min():.1f} °C")
    night = townmet.open_observations(decades, start=week.idxmin(), end=week.idxmin())
    for name, reading in night[night["lat"].between(53, 55)][["station_id", "tmin"]].to_numpy():
        expect(farm.get_by_role("row", name=name).locator("td").nth(1)).to_have_text(
            f"{reading:.1f}".replace("-", "\u2212")
        )


@pytest.mark.parametrize(("name", "title"), [("swe", "Snow water"), ("soil_water", "Soil water")])
def test_snow_and_soil_against_normal(farm, decades, name, title):
    choose(farm, variable=title, end="2010-03-01", show="How rare")
    found = townmet.summarise(
        decades,
        variables=f"{name}_percent",
        townships=FARM,
        last=1,
        end="2010-03-01",
        normal="1999-2009",
    )
    says(
        farm,
        f"1 March 2010: {found[name].item():.0f} mm, {found[f'{name}_percent'].item():.0f}% of "
        f"normal",
    )
    low = "Little snow" if name == "swe" else "Dry"
    expect(farm.locator("#legend")).to_contain_text(f"{low}: once in 3 to 6 years")


def test_my_county(farm, site, decades):
    choose(farm, variable="Rain and snow", when="Last 30 days")
    mm = townmet.summarise(decades, variables="precip", last=30, zones=site[1], zone_field="name")[
        "precip"
    ].item()
    says(farm, f"{mm:.0f} mm", "#others")
    choose(farm, zone="Sturgeon")
    says(farm, f"20 June 2010: {mm:.0f} mm")
    expect(farm.locator("h1")).to_have_text("<b>Synthetic</b> service")
    expect(farm.locator("footer")).to_contain_text("No warranty")


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("base_c", "", "Give a number"),
        ("base_c", "44", "to 30"),
        ("start", "1980-01-01", "The record runs"),
    ],
)
def test_what_cannot_be_asked_is_said_beside_its_control_and_leaves_no_answer(
    farm, name, text, words
):
    choose(farm, variable="Growing degree days", **{name: text})
    expect(farm.locator(f"label:has([name={name}]) + #problem")).to_contain_text(words)
    expect(farm.locator("#place-value")).to_be_empty()


def test_released_addresses(page, site, days):
    asked = "variable=gdd&base_c=4.4&period=season&date=2005-06-01&anomaly=true&length=1"
    page.goto(f"{site[0]}?township=NW-12-53-24-W4&{asked}")
    daily = indices.growing_degree_days(days["tmax"], days["tmin"], base_c=4.4)
    says(page, f"{daily['2005-05':'2005-08'].sum():,.0f} °C·days")
    expect(page.locator("#map-title")).to_contain_text("departure")


def test_a_small_phone(page, site):
    page.set_viewport_size({"width": 320, "height": 480})
    page.goto(site[0])
    settle(page)
    page.get_by_label("Find a place").fill("Edmonton, Alberta")
    page.get_by_role("button", name="Find").tap()
    expect(page.locator("#glance")).to_contain_text(re.compile(f"{FARM}: .* °C"))
    expect(page.locator("#glance")).to_be_in_viewport(ratio=1)
    controls = page.locator(":is(input, select, button, summary):visible").all()
    assert min(each.bounding_box()["height"] for each in controls) >= 44
    page.locator("figure svg").tap(position={"x": 45, "y": 50})
    expect(page.locator("figure p strong")).to_contain_text("1 May")
    page.locator("figure svg").press("ArrowRight")
    expect(page.locator("figure p strong")).to_contain_text("2 May")

    page.locator("#map").scroll_into_view_if_needed()
    frame, fingers = page.locator("#map").bounding_box(), page.context.new_cdp_session(page)
    for kind, reach in (("touchStart", 20), ("touchMove", 40), ("touchMove", 60), ("touchEnd", 0)):
        points = [{"x": 150 + side * reach, "y": frame["y"] + 150} for side in (-1, 1) if reach]
        fingers.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    expect(page).to_have_url(re.compile(r"window=3\.00"))
    assert page.evaluate("document.documentElement.scrollWidth") <= 320
    for folded in page.locator("summary:visible").all():
        folded.click()
    assert [each["id"] for each in Axe().run(page).response["violations"]] == []


def test_quick_steps_all_count_and_the_next_choice_starts_from_the_days_shown(farm):
    choose(farm, when="May to August")
    farm.evaluate("for (const _ of [1, 2, 3]) document.getElementById('earlier').click()")
    expect(farm.locator("#downloads button").first).to_be_disabled()
    expect(farm.locator("#place-subject")).to_contain_text("1 May to 31 August 2007")
    choose(farm, when="One day")
    expect(farm.locator("#place-subject")).to_contain_text("high, 31 August 2007")
    farm.go_back()
    expect(farm.locator("#place-subject")).to_contain_text("1 May to 31 August 2007")


def test_a_typed_date_is_one_step_for_back_and_a_lost_connection_is_retried(farm):
    settle(farm)
    before = farm.url
    farm.locator("[name=end]").press_sequentially("03112005", delay=60)
    expect(farm.locator("#place-subject")).to_contain_text("2005")
    settle(farm)
    farm.route("**/api/*", lambda route: route.abort())
    farm.go_back()
    expect(farm.locator("#offline")).to_be_visible()
    farm.unroute("**/api/*")
    expect(farm.locator("#place-subject")).to_contain_text("20 June 2010", timeout=30_000)
    expect(farm.locator("#offline")).to_be_hidden()
    assert farm.url == before


SHOWN = """() => [
  location.search, document.title, document.querySelector("main").innerText,
  [...document.querySelectorAll("main :is(input, select, button)")]
    .filter((each) => each.checkVisibility() && !each.closest("#more"))
    .map((each) => [each.value, each.disabled]),
  [...document.querySelectorAll("#more :is(input, select)")].map((each) => each.value),
]"""


def test_a_random_walk_always_shows_what_its_address_does(farm):
    """TOWNMET_WALK sets the number of steps. The fixture `page` fails if anything has thrown."""
    rng, failures = random.Random(39), []
    farm.on("response", lambda reply: reply.status >= 500 and failures.append(reply.url))

    def use(selector, how):
        if usable := farm.locator(f":is({selector}):visible:enabled").all():
            how(rng.choice(usable))

    def pick(menu):
        options = menu.locator("option:enabled").evaluate_all("all => all.map((o) => o.value)")
        menu.select_option(rng.choice(options))

    def typing(*texts):
        return lambda box: (box.fill(rng.choice(texts)), box.press("Enter"), box.blur())

    steps = [
        lambda: use("[name=variable], [name=when]", pick),
        lambda: use("[name=variable], [name=when]", pick),
        lambda: use("main select", pick),
        lambda: use(".stepper button, #zoom button", lambda button: button.click()),
        lambda: use("[type=date]", typing("2003-02-28", "2009-10-05", "2010-01-15", "1980-01-01")),
        lambda: use("[type=number]", typing("-4", "10", "999")),
        lambda: use("[name=other_place]", typing("Lethbridge", "Sturgeon", "Atlantis", "")),
        lambda: use("#search-text", typing(*FARMS, "Sturgeon")),
        lambda: "township" in farm.url and farm.go_back(),
    ]

    def shown(page):
        settle(page)
        page.evaluate("document.getElementById('more').open = true")
        return page.evaluate(SHOWN)

    # A second tab loads each address afresh, so that the first keeps all that it may have hidden.
    fresh = farm.context.browser.new_page(viewport=farm.viewport_size)
    shown(farm)
    for _ in range(int(os.environ.get("TOWNMET_WALK", 20))):
        rng.choice(steps)()
        farm.mouse.move(0, 0)
        walked = shown(farm)
        fresh.goto(farm.url)
        assert walked == shown(fresh) and not failures
