"""The dashboard of a network that forecasts, in Chromium."""

from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from support.cluster import Cluster
from support.samples.hourly import FORECAST, HOUR, NOW, TARGET, hourly, write_hourly


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(
        tmp_path_factory.mktemp("forecast"), "ab", model=FORECAST, network={"refit_interval": 1e6}
    ) as cluster:
        for device in "ab":
            write_hourly(cluster.data_path(device), hourly(last=-1))
        cluster.start_all()
        cluster.wait_for_model()
        cluster["a"].post("/v1/readings", hourly(1, **{TARGET: 21.5}))
        yield cluster


@pytest.fixture
def board(page, cluster):
    page.goto(cluster.urls["a"])
    expect(page.locator("#connection")).to_have_text("Live")
    return page


def answer(page, route, **changes):
    """From now on the agent seems to say this."""
    page.route(f"**/v1/{route}", lambda call: call.fulfill(json=call.fetch().json() | changes))


def test_it_opens_on_the_readings_and_the_forecast_and_ends_with_the_fit(board, cluster):
    titles = [
        TARGET,
        "Nothing needs attention",
        "Devices",
        "Links",
        "What drives the prediction",
        "Model and fit",
    ]
    expect(board.locator("main h2")).to_have_text(titles)
    low, middle, high = (
        f"{each:.4g}" for each in cluster["a"].get("/v1/forecast").json()["horizons"][-1]["quantiles"]
    )
    due = datetime.fromtimestamp(NOW + 4 * HOUR, ZoneInfo("Asia/Kolkata"))
    furthest = board.locator("#values > div").nth(2).locator("> *")
    expect(furthest).to_contain_text(
        ["4h ahead", f"{middle}°C", f"{due:%H:%M}", f"80% likely: {low} to {high}"]
    )
    expect(board.locator("#values")).to_contain_text("21.5°C")
    expect(board.locator("#values")).not_to_contain_text("Estimate")
    expect(board.locator("#readings")).to_contain_text(
        f"{datetime.fromtimestamp(NOW - 24 * HOUR, due.tzinfo):%a %-d}"
    )
    expect(board.locator("#readings .hindsight")).to_be_visible()


def test_the_range_can_be_chosen_and_time_runs_evenly_into_the_forecast(board):
    expect(board.locator("#ranges button")).to_have_text(["24 h", "3 d", "7 d", "All"])
    for label, readings in (("7 d", 169), ("24 h", 25)):
        board.get_by_role("button", name=label).click()
        board.wait_for_function(
            "count => document.querySelector('.trace').points.length === count", arg=readings
        )
    shapes = board.evaluate(
        "[...document.querySelectorAll('#readings polyline')].map(line => [...line.points].map(p => p.x))"
    )
    places = [x for shape in shapes for x in shape]
    assert len(places) == 25 + 4
    steps = [later - earlier for earlier, later in pairwise(places)]
    assert steps == pytest.approx([steps[0]] * 28, abs=0.2)
    board.locator("#readings").hover(position={"x": places[24], "y": 50})
    expect(board.locator("#readout")).to_contain_text("reading 21.5")


def test_stamps_without_a_zone_are_shown_as_written(page, cluster):
    answer(page, "series*", has_zone=False)
    page.goto(cluster.urls["a"])
    expect(page.locator("#values > div").first).to_contain_text(f"{NOW % (24 * HOUR) // HOUR:02.0f}:00")


def test_the_axis_keeps_to_round_hours_when_the_clocks_change(browser, cluster):
    page = browser.new_page(timezone_id="Europe/London")
    page.goto(cluster.urls["a"])
    start = datetime.fromisoformat("2024-03-30T17:00Z").timestamp()
    script = "async (span) => new (await import('/static/time.js')).Clock({has_zone: true}).ticks(span, 4)"
    ticks = page.evaluate(script, [start, start + 19 * HOUR])
    page.close()
    assert [[(at - start) / HOUR, *labels] for at, *labels in ticks] == [
        [1, "18:00", "Sat 30 Mar"],
        [7, "00:00", "Sun 31 Mar"],
        [12, "06:00", ""],
        [18, "12:00", ""],
    ]


def test_curves_are_lines_and_a_flat_one_is_not_drawn(page, cluster):
    effect = {"importance": [2] * 3, "partners": [], "has_past": True, "axis": "", "x": [0, 1, 2]}
    effects = [
        effect | {"name": "bent", "has_curve": True, "curves": [[0, 5, 6]] * 3},
        effect | {"name": "flat", "has_curve": False, "curves": [[0, 0, 0]] * 3},
    ]
    answer(page, "model/effects", effects=effects)
    page.goto(cluster.urls["a"])
    bent, flat = (page.locator("#coefficients tbody tr").nth(row) for row in (0, 1))
    expect(bent.locator("polyline.chosen")).to_have_css("fill", "none")
    expect(flat).to_contain_text("acts through its changes")
    assert flat.locator("polyline").count() == 0


def test_an_estimate_and_a_reason_for_no_forecast_are_shown(page, cluster):
    estimate = {
        "unit": "°C",
        "tau": [0.1, 0.5, 0.9],
        "time": NOW + HOUR,
        "quantiles": [18, 19.25, 22],
        "neighbours": ["b"],
    }
    page.route("**/v1/estimate", lambda call: call.fulfill(json=estimate | {"warnings": ["b is odd"]}))
    answer(page, "forecast", horizons=[], reason="column 'x' has no value")
    page.goto(cluster.urls["a"])
    expect(page.locator("#values > div")).to_contain_text(["21.5", "19.25°C", "column 'x' has no value"])
    expect(page.locator("#cautions")).to_contain_text("b is odd")
    expect(page.locator("#readings .estimate circle")).to_be_visible()
    assert page.locator("#readings .forecast").count() == 0
    estimate["time"] += HOUR
    expect(page.locator("#readings polygon.estimate")).to_be_visible()


def test_the_total_the_peak_a_limit_and_an_episode_are_shown(page, cluster):
    limit = {"direction": "above", "limit": 24, "chance": 0.62, "active": True}
    answer(
        page, "forecast/summary", unit="kW", step=1800, sum=[80, 90, 100], max=[22, 24.5, 26], limits=[limit]
    )
    episode = {
        "start": NOW - 6 * HOUR,
        "end": None,
        "kind": "shift",
        "direction": "high",
        "size": 2.04,
        "text": "",
    }
    answer(page, "episodes", open=episode, episodes=[episode, episode | {"start": 0, "end": 1}])
    page.goto(cluster.urls["a"])
    figures = page.locator("#values > div")
    expect(figures).to_contain_text(["Total, next 2 h45kWh", "Peak, next 2 h24.5kW", "Chance above 2462%"])
    since = datetime.fromtimestamp(NOW - 6 * HOUR, ZoneInfo("Asia/Kolkata"))
    expect(page.locator("#episode")).to_contain_text(f"2 °C above normal since {since:%a}")
    expect(page.locator("#notices")).to_contain_text("likely to go above 24")
    expect(page.locator("#readings .limit")).to_have_text("above 24")
    left, width, start = page.evaluate(
        """() => {
          const { x, width } = document.querySelector("#readings .episode").getBBox();
          return [x, width, [...document.querySelector(".trace").points].slice(-7).map(({ x }) => x)];
        }"""
    )
    assert (left, left + width) == pytest.approx((start[0], start[-1]), abs=3)
    assert page.locator("#readings .episode").count() == 1


def test_another_device_that_is_silent_comes_first_and_with_its_reason(board, cluster):
    board.set_viewport_size({"width": 340, "height": 700})
    cluster["b"].post("/v1/readings", [{"x": 1.0}] * 30)
    expect(board.locator("#notices")).to_contain_text(f"Silentb: the latest readings have no {TARGET!r}")
    expect(board.locator("#devices tbody .pill")).to_have_text(["silent", "OK"])
    expect(board.locator("#alarm")).to_have_text("1 to check")
    assert board.evaluate("document.documentElement.scrollWidth") == 340
