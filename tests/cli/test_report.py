"""`dsad fit --report`: one page that stands alone, in Chromium."""

import re

import pytest
from playwright.sync_api import sync_playwright

from dsad.report.contents import number
from support.command import QUICK, write_device
from support.outside import program
from support.samples.hourly import TARGET, hourly, write_hourly
from support.samples.tables import weather

FORECAST = ["--target", TARGET, "--terms", "linear", "--horizon", "1h..4h", "--tau", "0.1,0.5,0.9"]
# The lines and dots that leave the drawing that they are part of.
STRAYS = """() => [...document.querySelectorAll(".chart :is(polyline, polygon, circle)")].filter((each) => {
  const [box, { width, height }] = [each.getBBox(), each.ownerSVGElement.getBoundingClientRect()];
  return !(box.x >= 0 && box.y >= 0 && box.x + box.width <= width && box.y + box.height <= height);
}).map((each) => each.outerHTML)"""


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"))


@pytest.fixture
def report(browser, dsad, tmp_path):
    """Fits, and gives the model and its page, which must raise no error, load nothing and fit a phone."""
    page = browser.new_page(viewport={"width": 340, "height": 700}, timezone_id="Asia/Kolkata")
    address, faults = (tmp_path / "page.html").as_uri(), []
    page.on("pageerror", faults.append)
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda request: request.url == address or faults.append(request.url))

    def fit(*arguments):
        outcome = dsad("fit", *arguments, "--report", "page.html", "--json")
        assert outcome.code in (0, 3), outcome.err
        page.goto(address)
        assert (faults, page.evaluate(STRAYS)) == ([], [])
        assert page.evaluate("document.documentElement.scrollWidth") == 340
        assert not re.search(r"\b(nan|inf|NaN|Infinity|null|undefined)\b", page.inner_html("main"))
        outcome.code = 0
        return outcome.json(), page

    yield fit
    page.close()


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def test_the_page_holds_coefficients_path_convergence_and_coverage(report, files):
    model, page = report(*files, "--target", "y", "--tau", "0.2,0.8", "--holdout", "0.2")
    titles = [*["λ path", "Choice of λ"] * 2, "Convergence at τ 0.2", "Convergence at τ 0.8"]
    assert texts(page, "h2:visible") == ["Devices, on held-back rows", "What drives the prediction", "Fit"]
    assert texts(page, "figure:has(.curve, .area) h3") == titles
    for fit in model["fits"]:
        causes, holdout = (
            page.locator(f"#{each} article:has([data-tau='{fit['tau']}'])") for each in ("causes", "holdout")
        )
        assert texts(causes, "td")[:2] == ["x1", number(fit["coefficients"]["x1"])]
        assert causes.locator(".forest .chosen").count() == sum(map(bool, fit["coefficients"].values()))
        row, coverage = holdout.locator("tbody tr").nth(1), fit["holdout"]["b"]["coverage"]
        assert f"{coverage:.1%}" in texts(row, "td")
        assert row.locator(".share").get_attribute("width") == f"{coverage:.1%}"


def test_a_forecast_comes_first_on_a_time_axis_and_the_solver_last(report, tmp_path):
    write_hourly(tmp_path / "roof.csv", rows := hourly())
    _, page = report("roof.csv", *FORECAST, "--holdout", "0.2", "--max-rounds", "1", "--tol", "1e-10")
    titles = [
        "Needs attention",
        "Forecast",
        "By horizon",
        "Devices, on held-back rows",
        "What drives the prediction",
        "Fit",
    ]
    assert texts(page, "h2") == ["roof", *titles]
    lengths = (
        page.locator(each).evaluate("it => it.points.length") for each in (".trace", "polyline.forecast")
    )
    assert list(lengths) == [120, 4]
    assert "forecast 4h ahead · grey on rows that were fitted" in page.inner_text("main")
    end = page.locator(".trace").evaluate("it => [...it.points].at(-1).x")
    page.locator(".chart").first.hover(position={"x": end, "y": 50})
    assert f"{rows[-1]['time'][11:16]}: reading {rows[-1][TARGET]:g} (" in page.inner_text(".readout")


@pytest.mark.parametrize(
    ("holdout", "readings", "words"), [(0.2, 56, "held-back rows"), (0, 296, "were fitted")]
)
def test_scores_by_horizon_say_what_rows_they_are_from(report, tmp_path, holdout, readings, words):
    write_hourly(tmp_path / "roof.csv", hourly())
    _, page = report("roof.csv", *FORECAST, "--holdout", holdout)
    assert texts(page, "#horizons td:first-child") == ["1h", "2h", "3h", "4h"]
    count, loss, _, inside = texts(page, "#horizons tbody tr:last-child td")[1:]
    assert int(count) == pytest.approx(readings, abs=1)
    assert words in page.inner_text("#horizons p")
    assert 0 < float(loss) < 1
    assert float(inside.rstrip("%")) == pytest.approx(80, abs=15)


def test_devices_without_a_chart_are_named(report, tmp_path, monkeypatch):
    monkeypatch.setattr("dsad.report.page._MOST_CHARTED", 1)
    monkeypatch.setattr("dsad.report.excerpt._MOST_DEVICES", 2)
    for name in "abc":
        write_hourly(tmp_path / f"{name}.csv", hourly())
    _, page = report("a.csv", "b.csv", "c.csv", *FORECAST)
    assert texts(page, "main > p") == ["Devices without a chart: b, c."]
    assert texts(page, "p:text('Left out: c.')") == ["Left out: c."] * 2


def test_the_forecast_is_that_of_predict_latest_or_says_why_there_is_none(report, dsad, tmp_path):
    for name in "ab":
        rows = weather(0, rows=198)
        rows.loc[192:, "y"] = None
        rows.loc[191, "z"] = 1 if name == "a" else None
        rows.to_csv(tmp_path / f"{name}.csv", index=False)
    flags = ["--target", "y", "--horizon", "1h", "--penalty", "none", "--out", "model.json"]
    _, page = report("a.csv", "b.csv", *flags)
    _, time, median = dsad("predict", "model.json", "a.csv", "--latest").out.splitlines()[1].split(",")
    assert texts(page, "#forecast td") == ["a", time, number(float(median))]
    assert "b: the latest reading gives no forecast: column 'z' has no value" in texts(page, "#forecast p")


def test_readings_without_a_time_are_counted_and_levels_of_text_get_dots(report, tmp_path):
    rows = weather(0, rows=300).drop(columns="time").assign(kind=["dry", "wet", "x" * 30] * 100)
    rows.assign(y=rows["y"] + 9 * (rows["kind"] == "wet")).to_csv(tmp_path / "a.csv", index=False)
    _, page = report("a.csv", "--target", "y", "--features", "x,kind", "--terms", "auto")
    assert texts(page, ".chart > svg >> nth=0 >> text")[-1] == "0"
    assert page.locator("polyline.middle").evaluate("it => it.points.length") == 120
    kind = page.locator("figure", has=page.get_by_role("heading", name="kind"))
    assert {"dry", "wet", "xxxxxx…xxxxxxxxx"} <= set(texts(kind, "text"))
    assert kind.locator("circle").count() == 3


@pytest.mark.parametrize("terms", [[], ["--terms", "auto"]])
def test_names_stay_text(report, tmp_path, terms):
    columns = ["</script><img src=x>", "<!--<script>$fit", "constructor"]
    file = write_device(tmp_path / "<u>.csv", 0, header=",".join([*columns, "<b>&amp;"]))
    _, page = report(file, "--target", "<b>&amp;", "--holdout", "0.2", *terms)
    assert (page.locator("img, b, u").count(), page.locator("script").count()) == (0, 2)
    assert page.title() == page.inner_text("h1") == "Quantile model of <b>&amp;"
    assert {*columns[:2], "<u>"} <= set(texts(page, "td"))
    assert columns[1] in texts(page, "figure :is(h3, text)")


def test_the_tables_need_no_script(browser, dsad, files, tmp_path):
    model = dsad("fit", *files, *QUICK, "--report", "page.html", "--json").json()
    page = browser.new_page(java_script_enabled=False)
    page.goto((tmp_path / "page.html").as_uri())
    assert texts(page, "#causes td")[:2] == ["x1", number(model["fits"][0]["coefficients"]["x1"])]
    page.close()


@pytest.mark.parametrize(
    ("flags", "text"),
    [
        ([*QUICK, "--schedule", "paper", "--max-rounds", "1"], "KKT residual"),
        ([*QUICK, "--max-rounds", "1"], "NOT CONVERGED"),
        (["--target", "y", "--lambda", "100"], "0 of 3"),
        (["--target", "y", "--penalty", "none"], "Penalty: none"),
    ],
)
def test_bare_models_still_make_a_page(report, files, flags, text):
    assert text in report(*files, *flags)[1].inner_text("main")


@pytest.mark.parametrize(
    ("value", "text"), [(-0.0, "0"), (0.067089, "0.06709"), (12345.6, "12346"), (3e-9, "3e-09"), (None, "-")]
)
def test_numbers_are_short(value, text):
    assert number(value) == text
