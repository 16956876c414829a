"""The report and the live page in headless Chromium.

Every test also fails on a console error, a dialog, or a request to anywhere but the page's own
service.
"""

import itertools
import math
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
import shapely
from playwright.sync_api import expect

import streamnet
from streamnet.checks.knox import knox_table
from streamnet.checks.spread import SpreadEstimate
from streamnet.ingest.input_summary import InputSummary
from streamnet.model.bins import Outage
from streamnet.model.durations import DAY, MINUTE
from streamnet.model.places import Places
from streamnet.results.backtest import Backtest, PastForecast
from streamnet.results.near_repeat import NearRepeats
from streamnet.results.shard_summary import ShardSummary
from streamnet.results.spread import Spread
from streamnet.service.routes import routes_for
from streamnet.service.server import listen, serving, url_of
from streamnet.service.status import Status
from streamnet.views.report.content import content_of
from streamnet.views.report.page import page
from streamnet_connectors.grid import Grid
from streamnet_replay.changing import Edge, changing_feed, steady_lives

IMAGE = "<img src=x onerror=alert(1)>"
MARKUP = "</script><b>&lt;%{y}{{data}}"
BOXES = "all => all.map(each => each.getBoundingClientRect().toJSON())"

expect.set_options(timeout=30_000)


@pytest.fixture
def visit(browser):
    troubles = []

    def open_page(url, width=1100, **options):
        context = browser.new_context(viewport={"width": width, "height": 800}, **options)
        tab = stack.enter_context(context).new_page()
        tab.on("console", lambda line: line.type == "error" and troubles.append(line.text))
        tab.on("pageerror", troubles.append)
        tab.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
        tab.on("request", lambda sent: sent.url.startswith(url) or troubles.append(sent.url))
        tab.clock.install()
        tab.goto(url)
        return tab

    open_page.troubles = troubles
    with ExitStack() as stack:
        yield open_page
    assert troubles == []


@pytest.fixture
def report(visit, tmp_path):
    def open_report(result, places=None, **options):
        path = tmp_path / "report.html"
        path.write_bytes(b"".join(page(content_of(result, places or Places()))))
        return visit(path.as_uri(), **options)

    return open_report


def overlap(a, b):
    across = min(a["right"], b["right"]) - max(a["left"], b["left"])
    return min(across, min(a["bottom"], b["bottom"]) - max(a["top"], b["top"])) > 0


def centre_of(tab, name):
    """Picks a hot spot from the list, and returns where on the screen the map has it."""
    tab.locator("#hot-spots").get_by_role("button", name=name, exact=True).click()
    tab.locator("#map .picked").scroll_into_view_if_needed()
    (box,) = tab.locator("#map .picked").evaluate_all(BOXES)
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_a_reader_selects_nodes_and_their_names_stay_text(report, office):
    tab = report(replace(office(MARKUP, IMAGE), notes=(IMAGE,), warnings=(MARKUP,)))
    expect(tab.locator("h1")).to_contain_text(f"{MARKUP} is the top influencer")
    expect(tab.locator("header")).to_contain_text("no evidence about a person’s conduct")
    expect(tab.locator("#warnings")).to_contain_text(MARKUP)
    expect(tab.locator("#notes")).to_contain_text(IMAGE)
    expect(tab.locator("#verdicts li")).to_have_count(4)

    points = tab.locator("#movement-chart .point")
    points.nth(int(np.argmin([box["top"] for box in points.evaluate_all(BOXES)]))).hover(force=True)
    expect(tab.locator("#movement-chart .hovertext")).to_contain_text(MARKUP)

    tab.locator("#network").get_by_role("button", name=f"{IMAGE}:").click()
    expect(tab.locator("#node-name")).to_have_text(IMAGE)
    expect(tab.locator("#drivers tbody td").first).to_have_text(MARKUP)
    bars = tab.evaluate("document.getElementById('counts-chart').data[0].y")
    expect(tab.locator("#node-facts")).to_contain_text(f"It has {sum(bars):,} events")
    assert tab.locator("img, td b, h1 b").count() == 0


def test_it_works_by_keyboard_on_a_narrow_screen(report, office):
    tab = report(office(assistant="x" * 5000), width=340)
    tab.locator("#network .dot[tabindex='0']").focus()
    tab.keyboard.press("ArrowRight")
    tab.keyboard.press("Enter")
    second = tab.locator("#ranking button.name").nth(1).text_content()
    expect(tab.locator("#node-name")).to_have_text(second)
    expect(tab.locator("#network .dot:focus")).to_have_attribute("aria-pressed", "true")
    assert tab.evaluate("document.documentElement.scrollWidth") <= 340


def test_with_nothing_significant_no_influencer_is_named(report, made_up):
    result = made_up(["ann", "bo"], [(0, 1)], significant=False)
    input_summary = InputSummary(result.input_summary.names, skipped={"duplicate": 1200})
    tab = report(replace(result, input_summary=input_summary, bin_ns=None, outages=(Outage(1, 2),)))
    expect(tab.locator("h1")).to_contain_text("No edge is significant")
    expect(tab.locator("#influencers")).to_be_hidden()
    expect(tab.locator("#network")).to_be_hidden()
    expect(tab.locator("#node-facts")).not_to_contain_text("influencer")
    expect(tab.locator("#skipped")).to_have_text("1,200 rows: duplicate")
    expect(tab.locator("#outages")).to_contain_text("row 2 (1 row)")
    expect(tab.locator("#edges tbody tr")).to_have_count(0)
    tab.get_by_label("Also list edges").check()
    expect(tab.locator("#edges tbody tr")).to_contain_text(["not significant"])


@pytest.mark.parametrize("nodes", [250, 1000])
def test_the_picture_of_many_nodes_shows_the_strongest_part_and_stays_readable(
    report, tangle, nodes
):
    result = tangle(nodes)
    tab = report(result)
    dots, labels = (
        tab.locator(f"#network {kind}").evaluate_all(BOXES) for kind in (".dot", ".label")
    )
    arrows = [text.partition(":")[0] for text in tab.locator(".arrow title").all_text_contents()]
    best = result.network.to_frame()["source", "target"].head(10).rows()
    assert {f"{source} → {target}" for source, target in best} <= set(arrows)
    expect(tab.locator("#network-note")).to_contain_text(
        f"leaves out {3 * nodes - len(arrows):,} edges and {nodes - len(dots)} nodes"
    )
    assert 50 <= len(dots) <= 60
    assert len(labels) >= 0.8 * len(dots)
    assert not any(itertools.starmap(overlap, itertools.combinations(dots + labels, 2)))


def test_the_map_keeps_neighbours_across_the_date_line_together(report, made_up):
    places = Places(["west", "east"], np.array([[60, 179.9], [60, -179.9]]))
    tab = report(made_up(["west", "east", "nowhere"], [(0, 1)]), places)
    expect(tab.locator("#map-note")).to_contain_text("2 of 3 nodes")
    expect(tab.locator("#map .arrow")).to_have_count(1)
    (west, _), (east, _) = (centre_of(tab, name) for name in ("west", "east"))
    bar = tab.locator("#map .scale").evaluate("bar => bar.getBBox().width")
    kilometres = float(tab.locator("#map .distance").text_content().removesuffix(" km"))
    apart = 6371 * math.radians(0.2) * math.cos(math.radians(60))
    assert (east - west) / bar * kilometres == pytest.approx(apart, rel=0.01)


def test_the_map_draws_every_cell_to_scale_and_marks_the_rises(report, made_up):
    north, east = np.mgrid[41.7:42:60j, -87.8:-87.5:50j].reshape(2, -1)
    names = Grid("250m").cells(north, east).to_list()
    result = made_up(names, [])
    table = pl.DataFrame({"node": names, "expected": np.arange(3000) / 1000}).with_columns(
        low=0, high=5, last_observed=9, last_expected=1.0, surprise=4.0 * (pl.col("expected") == 1)
    )
    forecast = SimpleNamespace(first=3, horizon=7, table=table)
    tab = report(replace(result, forecast=forecast), Places(grid="250m"))
    expect(tab.locator("main section:visible").first).to_contain_text("reporting and policing")
    expect(tab.locator("#map-note")).to_contain_text("3,000 cells of 250m")
    drawn = tab.locator("#map .places").evaluate_all(
        "all => all.map(shade => shade.getAttribute('d').split('Z').length - 1)"
    )
    assert sum(drawn) == 3000
    expect(tab.locator("#map-legend .block")).to_have_count(len(drawn))
    expect(tab.locator("#map .rise")).to_have_count(1)
    expect(tab.locator("#hot-spots button")).to_have_text([*names[:-11:-1], names[1000]])

    tab.mouse.move(*centre_of(tab, names[1000]))
    tab.mouse.down()
    tab.mouse.up()
    expect(tab.locator("#map-spot")).to_contain_text("The last had 9, against 1 expected")
    for _ in range(4):
        tab.get_by_label("Zoom in").click()
    cell, bar = tab.locator("#map .picked, #map .scale").evaluate_all(
        "all => all.map(each => [each.getBBox().width, each.getBBox().height])"
    )
    number, unit = tab.locator("#map .distance").text_content().split()
    metres = float(number) * {"m": 1, "km": 1000}[unit]
    assert np.array(cell) / bar[0] * metres == pytest.approx([250, 250], rel=0.02)


def test_an_area_is_found_under_the_pointer_but_not_in_its_hole(report, made_up):
    inner = shapely.box(0.4, 50.4, 0.6, 50.6)
    shapes = [shapely.box(0, 50, 1, 51).difference(inner), inner]
    places = Places([IMAGE, "town"], np.array([[50.5, 0.5], [50.5, 0.5]]), shapes)
    tab = report(made_up([IMAGE, "town"], []), places)
    x, y = centre_of(tab, IMAGE)
    tab.mouse.move(x, y)
    expect(tab.locator("#map-spot h3")).to_have_text("town")
    tab.mouse.move(x + 120, y)
    expect(tab.locator("#map-spot h3")).to_have_text(IMAGE)
    assert tab.locator("img").count() == 0


def test_the_knox_table_shows_each_band_and_fits_a_narrow_screen(report, made_up):
    days = np.repeat(np.arange(100) * 3, 2) + np.tile([0, 1], 100)
    degrees = np.repeat(np.column_stack((50 + np.arange(100) / 10, np.zeros(100))), 2, axis=0)
    found = NearRepeats(knox_table(days * DAY, degrees), exact=True, dates_only=True)
    result = replace(made_up(["a"], []), near_repeats=found)
    tab = report(result, Places(["a"], np.array([[50.0, 0]])), width=340)
    expect(tab.locator("#knox .ratio")).to_have_count(30)
    expect(tab.locator("#knox tbody tr").first.locator(".marked")).to_contain_text("100 /")
    expect(tab.locator("#knox")).to_contain_text("Hot spots that merely move")
    assert tab.evaluate("document.documentElement.scrollWidth") <= 340


def test_the_live_page_takes_a_token_and_refreshes_around_the_selection(visit, office):
    results = [
        ShardSummary().result(InputSummary(()), decay=0.5, bin_ns=MINUTE, fdr=0.05, form="auto")
    ]
    listener, guard = listen("127.0.0.1", 0, "open: sesame", anonymous=False)
    url, routes = url_of(listener), routes_for(lambda: Status(results[-1]), {}, 5, guard, Places())

    def publish(result):
        results.append(result)
        tab.clock.fast_forward(5000)
        expect(tab.locator("h1")).to_contain_text(content_of(result, Places()).finding)

    with listener, serving(routes, listener):
        tab = visit(url, http_credentials={"username": "ann", "password": "open: sesame"})
        expect(tab.locator("h1")).to_have_text("No events have been counted yet.")
        publish(office())
        tab.locator("#pick").select_option(label="assistant@office.example")
        tab.get_by_label("Find a node").fill("assist")
        publish(office(director=IMAGE))
        expect(tab.locator("#node-name")).to_have_text("assistant@office.example")
        expect(tab.locator("#drivers tbody td").first).to_have_text(IMAGE)
        expect(tab.get_by_label("Find a node")).to_be_focused()
        expect(tab.locator("#edges tbody tr")).to_contain_text(["assistant"])
        expect(tab.locator("#live")).to_contain_text("Live")
        assert visit.troubles == []

        # To the browser, the same service under another name is another site.
        other = url.replace("127.0.0.1", "localhost")
        assert tab.evaluate("url => fetch(url, {mode: 'no-cors'}).catch(() => 0)", other) == 0
        assert "Content Security Policy" in visit.troubles[0]

    tab.clock.fast_forward(5000)
    expect(tab.locator("#live")).to_contain_text("Out of date")
    visit.troubles.clear()


def test_the_spread_leads_the_page_and_has_a_row_for_each_band(report, made_up):
    ends = np.array([[0, 125.0], [125, 375], [375, 625]])
    weight = np.array([0.04, 0.06, 0.01])
    estimate = SpreadEstimate("m", ends, weight, np.array([0.02, 0.01, 0]), 2 * weight, 4.2, 9.0)
    tab = report(replace(made_up(["a"], []), spread=Spread(estimate, 0.05, DAY)), width=340)
    expect(tab.locator("#figures dd")).to_have_text(["300", "0", "10", "4 days"])
    expect(tab.locator("h1 span")).to_contain_text("That is beyond the hot spots")
    expect(tab.locator("#spread tbody td:first-child")).to_have_text(
        ["The same place", "125 to 375 m away", "375 to 625 m away not significant"]
    )
    expect(tab.locator("#spread tbody tr").first).to_contain_text("2.0 to 8.0")
    assert tab.evaluate("document.documentElement.scrollWidth") <= 340


def test_a_backtest_that_loses_to_past_counts_says_so(report, made_up):
    observed = np.array([9.0, 1])
    horizons = [
        PastForecast(start, observed[::-1], np.zeros(2), np.full(2, 12), observed, observed)
        for start in ("1970-01-02T00:00:00Z", "1970-01-03T00:00:00Z")
    ]
    tab = report(replace(made_up(["a", "b"], []), backtest=Backtest(["a", "b"], horizons)))
    expect(tab.locator("#backtest .lost")).to_contain_text("do not beat plain past counts")
    expect(tab.locator("#backtest td:last-child")).to_have_text(["10.0%", "90.0%"])
    assert tab.locator("#backtest-chart").evaluate("chart => chart.data[0].y") == [10, 10]


def test_the_timeline_shows_when_an_edge_was_active(visit, tmp_path):
    edges = Edge(0, 1, last_day=30), Edge(2, 3, first_day=45)
    feed = changing_feed(steady_lives(5, 90), edges, np.random.default_rng(0), half_life_minutes=5)
    named = feed.with_columns(pl.col("node").replace("n0", IMAGE))
    streamnet.run(named, bin="1m", half_life="5m", out=tmp_path)
    tab = visit((tmp_path / "report.html").as_uri())
    rows = tab.locator("#change-table tbody tr")
    expect(rows).to_contain_text(["n2n3started", f"{IMAGE}n1stopped"])
    whole = rows.first.locator(".timeline > span").bounding_box()
    started, stopped = rows.locator(".span").evaluate_all(BOXES)
    assert 45 / 90 < (started["left"] - whole["x"]) / whole["width"] < 59 / 90
    assert 30 / 90 < stopped["width"] / whole["width"] < 44 / 90
    expect(tab.locator("#edge-table .tag")).to_have_text(["stopped"])
    expect(tab.locator("#ranking tbody tr")).to_have_count(1)
