import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from navigation_ekf import AID_NAMES
from navigation_ekf.analysis.replay.listener import Listener
from navigation_ekf.analysis.replay.run import Replay
from navigation_ekf.analysis.report import Report
from navigation_ekf.analysis.report.history import History
from navigation_ekf.cli.main import main
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.navigator import Navigator
from navigation_ekf.core.results import Outcome
from navigation_ekf.core.samples import Kind, Samples
from navigation_ekf.recordings.outputs.csv_recording import write_recording
from navigation_ekf.recordings.recording import Recording
from navigation_ekf.sim import Gnss, Imu, simulate

MARKUP = "<img src=x onerror=alert(1)> $title &amp; <script>alert(2)<"
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
CUT_OFF = """[...document.querySelectorAll("svg text")].filter((text) => {
    const [own, all] = [text, text.closest("svg")].map((e) => e.getBoundingClientRect());
    return own.left < all.left || own.right > all.right || own.bottom > all.bottom;
}).map((text) => text.textContent)"""
NOTE_LABELS = """() => {
    window.labels = [];
    CanvasRenderingContext2D.prototype.fillText = (text) => labels.push(text);
}"""


@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if not (path := next(found, None)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


def replayed(samples, settings, reader, chunk=5000):
    heard = Listener(Navigator(settings))
    for start in range(0, len(samples), chunk):
        reader.add(heard.run(samples[start : start + chunk]))
    return heard


def page_of(samples, settings):
    report = Report("log", Recording(Path(), samples), settings)
    return report.html(replayed(samples, settings, report))


def test_it_opens_in_a_browser_with_no_error_or_request_and_text_stays_text(browser, tmp_path):
    gnss = Gnss(outages_s=((40, 50),), delay_s=0.1)
    run = simulate("multirotor", 80, gnss=gnss, first_stamp_s=1.7e9)
    folder = tmp_path / MARKUP
    write_recording(folder, run.samples, settings={"date": "2025-06-01"})
    other = tmp_path / f"{MARKUP}.tum"
    np.savetxt(other, [[1.7e9 + t, t, 0, 0, 0, 0, 0, 1] for t in range(80)])
    words = "--smooth", "--outages", "5", "--compare", other, "--out", tmp_path / "out"
    assert main(["replay", *map(str, (folder, *words))]) == 0
    address, events = (tmp_path / "out/report.html").as_uri(), []
    page = browser.new_page()
    for kind in ("console", "pageerror", "dialog", "requestfailed"):
        page.on(kind, lambda event: events.append(event))
    page.on("request", lambda request: events.append(request.url))
    page.goto(address, wait_until="networkidle")

    assert events == [address]
    assert MARKUP in page.locator("h1").inner_text()
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 1)
    sections = [text.split()[0] for text in page.locator("h2").all_inner_texts()]
    assert " ".join(sections) == (
        "Installation Track Comparison Drift Timeline Position Speed Attitude Biases Innovations "
        "Details"
    )
    for title, words in {
        "Track": {"solution", "smoothed", "compared"},
        "Attitude": {"solution", "smoothed", "compared"},
        "Timeline": {"dead reckoning", "under 10 cm, as with RTK", "position", "sound"},
        "Speed": {"Ground speed (m/s)", "1700000020"},
    }.items():
        section = page.locator("section", has=page.locator("h2", has_text=re.compile(f"^{title}")))
        assert words <= set(section.locator("text").all_text_contents())
    assert MARKUP in page.locator("h2", has_text="Comparison").inner_text()
    assert page.evaluate(CUT_OFF) == []
    assert "gnss.position_delay: 0." in page.locator("#findings").inner_text()
    assert "1 (10 s)" in page.locator("dl").inner_text()
    for chart in page.locator("svg").all():
        assert chart.bounding_box()["height"] > 100
        assert chart.locator("image").count() > 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_no_label_is_cut_off_and_a_drag_zooms_all_charts_over_time(browser, tmp_path):
    run = simulate("straight", 100)
    run.samples.table[run.samples.table[:, 0] == Kind.POSITION, 2] -= np.linspace(0, 3e-3, 1000)
    (tmp_path / "report.html").write_text(page_of(run.samples, run.settings), "utf-8")
    page, errors = browser.new_page(), []
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((tmp_path / "report.html").as_uri())
    assert page.evaluate(CUT_OFF) == []

    page.wait_for_function("() => charts.length == 7")
    page.evaluate(NOTE_LABELS)
    chart = page.locator("section", has_text="Timeline").locator("canvas")
    chart.scroll_into_view_if_needed()
    box = chart.bounding_box()
    for time_s, act in (40, page.mouse.down), (45, page.mouse.up):
        x = box["x"] + box["width"] * (0.08 + 0.905 * time_s / 100)
        page.mouse.move(x, box["y"] + box["height"] * 0.7)
        act()
    assert {"41", "42", "43", "44"} <= set(page.evaluate("labels"))
    assert page.locator("button:visible").count() == 6
    page.locator("button:visible").first.click()
    assert (page.locator("button:visible").count(), errors) == (0, [])


def test_outages_and_rejections_survive_thinning_and_chunks():
    run = simulate("car", 400, imu=Imu(rate_hz=200), gnss=Gnss(outages_s=((100, 112), (390, 400))))
    wild = np.flatnonzero(run.samples.table[:, 0] == Kind.POSITION)[2000]
    run.samples.table[wild, 2] += 30 / 6.4e6
    history = History(run.samples, 0.0)
    replayed(run.samples, run.settings, history, chunk=777)

    assert len(history.estimates()) <= 12_000
    assert history.outages_s() == pytest.approx(np.array([[100, 112], [390, 400]]), abs=0.2)
    records, wild_t = history.innovations(), run.samples.table[wild, 1]
    worst = records[np.nanargmax(records.gate_ratio)]
    assert (worst.t, worst.outcome) == (pytest.approx(wild_t, abs=0.02), Outcome.REJECTED)
    assert wild_t in history.fixes[history.fix_rejected, 0]


def test_a_fix_that_resets_the_position_is_counted_once():
    run = simulate("car", 30)
    kind, t = run.samples.table[:, :2].T
    run.samples.table[(kind == Kind.POSITION) & (t > 15), 2] += 50 / 6.4e6
    report = Report("log", Recording(Path(), run.samples), run.settings)
    heard = replayed(run.samples, run.settings, report)
    logged = Navigator(run.settings).run(run.samples).innovations.aid == AID_NAMES.index("position")
    assert heard.navigator.status().aids["position"].resets == 1
    assert f" of {logged.sum()}</dd>" in report.html(heard)


def test_the_laps_of_a_looping_bag_follow_each_other():
    run = simulate("car", 30, first_stamp_s=1.7e9)
    samples = Samples(np.tile(run.samples.table, (3, 1)))
    history = History(samples, 0.0)
    replayed(samples, run.settings, history)
    assert (np.diff(history.estimates().t) >= 0).all()
    assert history.estimates().t[-1] - 1.7e9 == pytest.approx(90, abs=0.1)
    last_t = Navigator(run.settings).run(run.samples).innovations.t.max()
    assert history.innovations().t.max() == pytest.approx(last_t + 60, abs=0.1)


def test_a_long_log_gives_a_page_of_modest_size():
    run = simulate("multirotor", 1500, imu=Imu(rate_hz=50))
    assert len(page_of(run.samples, run.settings)) < 3e6


def test_a_log_that_gives_no_solution_still_has_its_findings():
    run = simulate("rest", 10)
    run.samples.table[run.samples.table[:, 0] == Kind.POSITION, 2] = np.nan
    page = page_of(run.samples, run.settings)
    assert "The filter gave no output. It waited for" in page
    assert "100 of 100 samples are unusable" in page


def test_a_receiver_that_jumps_is_shown_as_unsound_from_then_on(tmp_path):
    run = simulate("car", 60, first_stamp_s=1000)
    kind, t = run.samples.table[:, :2].T
    run.samples.table[(kind == Kind.POSITION) & (t > 1040) & (t < 1046), 2] += 50 / 6.4e6
    replay = Replay(Recording(tmp_path, run.samples), Settings(), with_health=True)
    estimates = np.concatenate([s.estimates for s in replay.solutions(lambda share: None)])
    assert estimates.tobytes() == Navigator().run(run.samples).estimates.tobytes()
    unsound_t = [t for t, health in replay.heard.health["position"] if health != "sound"]
    assert 1039.9 < min(unsound_t) < 1042
    # With no date, the magnetic model is warned of as soon as there is a place.
    assert replay.heard.raised["mag_model"].first_t == pytest.approx(1000, abs=2)
