"""The page, as a user meets it in Chromium."""

import csv
import math
import re
import shlex
import threading
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

import kermack as km
from benchmarks.browser import explorer
from kermack.explorer import app
from kermack.language.load import builtin_text
from kermack.support.progress import task

pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
expect.set_options(timeout=60_000)

# Boys in bed on days 1 to 14 (BMJ 1978, as read by De Vries et al. 2006).
IN_BED = (3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4)
SCHOOL = "day,in_bed\n" + "".join(f"{day},{boys}\n" for day, boys in enumerate(IN_BED, 1))


@pytest.fixture(scope="module")
def address():
    with explorer() as found:
        yield found


@pytest.fixture(scope="module")
def window(browser):
    """One for all the tests, so that Plotly is fetched and compiled once."""
    return browser.new_context(
        viewport={"width": 1366, "height": 768}, permissions=["clipboard-read", "clipboard-write"]
    )


@contextmanager
def opened(window, address):
    """Fails a test whose page throws, breaks its own policy, or asks another address for anything."""
    page, complaints = window.new_page(), []
    page.set_default_timeout(60_000)
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
    page.on("request", lambda r: r.url.startswith((address, "data:", "blob:")) or complaints.append(r.url))
    page.goto(address)
    expect(number(page, "R0")).to_have_text("3")
    yield page
    page.close()
    assert complaints == []


@pytest.fixture
def page(window, address):
    with opened(window, address) as fresh:
        yield fresh


@pytest.fixture(scope="module")
def kept_page(window, address):
    with opened(window, address) as kept:
        yield kept


@pytest.fixture
def used(kept_page, address):
    """A page that is put back to the SIR model, which is quicker than loading one. It keeps any data file."""
    kept_page.goto(address + "#model=sir&tab=curves")
    expect(kept_page.locator("#command")).to_contain_text("kermack run sir")
    kept_page.get_by_label("The model’s text").fill(builtin_text("sir"))
    expect(kept_page.locator("#command")).to_have_text("kermack run sir")
    return kept_page


def number(page, name):
    return page.locator(f"#number-{name} .value")


def traces(page, chart="curves"):
    drawn = page.evaluate(f"document.getElementById('{chart}-chart').data")
    return {trace.get("name"): trace for trace in drawn}


def set_value(page, name, value):
    page.get_by_label(f"Value of {name}").fill(str(value))
    page.keyboard.press("Enter")
    expect(page.locator("#command")).to_contain_text(f"{name}={value}")


def drop(page, name, text):
    files = (
        "([name, text]) => { const d = new DataTransfer(); d.items.add(new File([text], name)); return d }"
    )
    page.dispatch_event("#drop", "drop", {"dataTransfer": page.evaluate_handle(files, [name, text])})


def command(page):
    first, *words = shlex.split(page.inner_text("#command"))
    assert first == "kermack"
    return words


def download(page, button, folder):
    with page.expect_download() as started:
        page.get_by_role("button", name=button, exact=True).click()
    started.value.save_as(path := folder / started.value.suggested_filename)
    return path


def fit(page):
    page.get_by_role("button", name="Fit", exact=True).click()
    expect(page.locator("#fit-status")).to_have_text("Done.")


def fit_school(page):
    page.get_by_role("tab", name="Curves").click()
    set_value(page, "N", 763)
    drop(page, "school.csv", SCHOOL)
    expect(page.locator("#command")).to_contain_text("--column in_bed")
    page.get_by_role("combobox", name="measures").select_option("I")
    fit(page)
    expect(number(page, "R0")).to_have_text("3.764")


def rows(page, parent):
    first = page.locator(f"{parent} table").first
    return [row.split("\t") for row in first.locator("tbody tr").all_inner_texts()]


def sir_peak(beta, gamma=0.1, susceptible=999, infected=1):
    threshold = 1000 * gamma / beta
    return infected + susceptible - threshold * (1 + math.log(susceptible / threshold))


def test_the_curve_follows_a_drag_before_the_button_is_let_go(page):
    curve = page.locator("#curves-chart .scatterlayer .js-line").nth(1)
    before, slider = curve.get_attribute("d"), page.get_by_role("slider", name="beta")
    box = slider.bounding_box()
    page.mouse.move(box["x"] + 0.11 * box["width"], box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + box["height"] / 2, steps=15)
    beta = float(slider.input_value())
    assert beta > 0.7
    expect(page.locator("#command")).to_have_text(f"kermack run sir --set beta={beta:g}")
    expect(curve).not_to_have_attribute("d", before)
    assert max(traces(page)["I"]["y"]) == pytest.approx(sir_peak(beta), rel=2e-3)
    expect(number(page, "R0")).to_have_text(f"{beta / 0.1:.4g}")
    expect(number(page, "peak")).to_have_text(f"{sir_peak(beta):.4g}")


def test_the_final_size_is_given_without_the_first_cases_and_with_them(used):
    set_value(used, "N", 100)  # log(99 / S) = 3 (100 - S) / 100 leaves S = 5.88
    expect(used.locator("#number-final_size")).to_contain_text(
        "without the first cases: 93.1% of the population, or 94.1% with them"
    )


def test_a_typo_is_marked_on_its_line_until_it_is_mended(page):
    editor = page.get_by_label("The model’s text")
    text = editor.input_value()
    line = text[: text.index("flow infection")].count("\n") + 1
    editor.fill(text.replace("at beta", "at bta"))
    expect(page.locator(".line").nth(line - 1).locator("mark")).to_have_text("bta")
    expect(page.locator("#mistakes")).to_contain_text("did you mean 'beta'?")
    expect(page.locator("#outdated")).to_be_visible()
    page.get_by_role("button", name=f"Line {line}").click()
    page.keyboard.type("2 * beta")  # in place of the word that the button selected
    expect(number(page, "R0")).to_have_text("6")
    expect(page.locator(".line.wrong")).to_have_count(0)
    assert page.locator(".line").all_text_contents() == editor.input_value().split("\n")


def test_a_dropped_file_gives_the_published_fit_and_its_command_repeats_it(
    page, kermack, tmp_path, monkeypatch
):
    set_value(page, "N", 763)
    drop(page, "school.csv", SCHOOL)
    expect(page.get_by_role("combobox", name="Column").last).to_have_value("in_bed")
    fit(page)
    expect(page.locator("#fit-text")).to_contain_text("sum of squares 4121.94")
    assert "in_bed = I" in command(page)
    shown = {row[0]: float(row[1]) for row in rows(page, "#fit-text")}
    assert (shown["beta"], shown["gamma"]) == pytest.approx((1.66923, 0.44345), abs=1e-5)

    monkeypatch.chdir(tmp_path)
    (tmp_path / "school.csv").write_text(SCHOOL)
    assert kermack(*command(page), "--json").json["estimates"]["beta"] == pytest.approx(shown["beta"])


def test_the_sliders_forecast_scenarios_and_downloads_rest_on_the_fit(used, kermack, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    used.get_by_role("tab", name="Forecast").click()
    expect(used.locator("#problem")).to_contain_text("fit the model first")
    fit_school(used)
    expect(used.get_by_label("Value of beta")).to_have_value(re.compile(r"1\.6692"))
    assert float(used.get_by_role("slider", name="gamma").input_value()) == pytest.approx(0.443, abs=1e-3)
    used.get_by_role("slider", name="beta").fill("0.5")
    expect(used.locator("#basis")).to_contain_text("have left the fit")
    used.get_by_role("button", name="Move the sliders").click()
    expect(used.locator("#basis")).to_contain_text("at the fit’s estimates")
    assert download(used, "Saved fit", tmp_path).name == "fit.json"

    used.get_by_role("tab", name="Forecast").click()
    expect(used.locator("#command")).to_have_text("kermack forecast fit.json --horizon 4")
    quantiles = kermack(*command(used), "--json").json["rows"]
    medians = [row["value"] for row in quantiles if float(row["output_type_id"]) == 0.5]
    column = used.locator("#forecast-text th").all_inner_texts().index("median")
    assert [float(row[column]) for row in rows(used, "#forecast-text")] == pytest.approx(medians, rel=1e-6)
    assert used.locator("#forecast-picture").evaluate("image => image.naturalWidth") > 100

    used.get_by_role("tab", name="Scenarios").click()
    used.get_by_label("A name and its changes").fill("<b>half</b>: beta = beta / 2")
    used.get_by_role("button", name="Compare").click()
    expect(used.locator("#command")).to_contain_text("compare fit.json --scenario '<b>half</b>")
    name, peak, _ = rows(used, "#scenarios-text")[1]
    best, low, high = map(float, re.findall(r"[\d.]+", peak))
    assert name == "<b>half</b>" and low < best < high
    assert best == pytest.approx(sir_peak(1.66923 / 2 * 1000 / 763, 0.44345, 762), rel=1e-3)

    report = download(used, "Report", tmp_path).read_text(encoding="utf-8")
    assert "kermack report fit.json --horizon 4 --scenario" in report
    assert all(words in report for words in ("4121.94", "Forecast of in_bed", "&lt;b&gt;half"))


def test_an_observe_line_is_fitted_and_the_estimates_and_warnings_are_in_view(used):
    editor = used.get_by_label("The model’s text")
    editor.fill(editor.input_value() + "observe in_bed ~ poisson(I)")
    expect(used.locator("#command")).to_contain_text("sir-edited.epi")
    drop(used, "school.csv", SCHOOL)
    expect(used.locator("#stated")).to_have_text("observe in_bed ~ poisson(I)")
    expect(used.get_by_role("combobox", name="measures")).to_have_count(0)
    used.get_by_text("How to read the file").click()  # which leaves no room beneath
    fit(used)
    expect(used.locator("#fit-text")).to_contain_text("negative log-likelihood")
    assert command(used) == ["fit", "sir-edited.epi", "school.csv", "--free", "beta", "--free", "gamma"]
    expect(used.locator("#warnings")).to_contain_text("overdispersed")
    for part in ("#numbers", "#fit-text table", "#warnings"):
        expect(used.locator(part)).to_be_in_viewport(ratio=1)


def test_a_region_is_picked_from_the_files_own_labels(used):
    places = [("<i>Süd</i>", "01", 1), ("Bonaire, Saba", "02", 10), ("", "03", 100)]
    lines = (f'{day},"{name}",{code},{day * size}\n' for day in range(1, 6) for name, code, size in places)
    drop(used, "places.csv", "day,place,code,cases\n" + "".join(lines))
    menu = used.locator("#labels").get_by_role("combobox", name="place")
    expect(menu.locator("option")).to_have_text(["all 3", "(empty)", "<i>Süd</i>", "Bonaire, Saba"])
    for name, _, size in places:
        menu.select_option(value=name)
        used.get_by_role("combobox", name="Column").last.select_option("cases")
        expect(used.locator("#command")).to_have_text(re.compile(f"place={name}'? --column cases"))
        assert traces(used, "data")["cases"]["y"] == [day * size for day in range(1, 6)]
    expect(used.locator("#labels select")).to_have_count(1)  # the code follows from the place


def test_a_link_restores_the_text_and_the_sliders_and_a_cut_one_is_refused(used, address):
    set_value(used, "beta", 0.5)
    expect(used).to_have_url(address + "#model=sir&set.beta=0.5")
    editor = used.get_by_label("The model’s text")
    editor.fill(text := editor.input_value().replace("gamma = 0.1", "gamma = 0.25") + "# β & 100% + <b>")
    expect(number(used, "R0")).to_have_text("2")
    used.get_by_role("button", name="Copy a link").click()
    link = used.evaluate("navigator.clipboard.readText()")

    used.goto(address + "#model=seir&set.gamma=0.05")
    expect(number(used, "R0")).to_have_text("6")
    used.goto(link[:-40])
    expect(used.locator("#link-problem")).to_contain_text("cut short")
    used.on("dialog", lambda dialog: dialog.accept())  # about the edits that leaving loses
    used.goto("about:blank")
    used.goto(link)
    expect(used.locator("#command")).to_have_text("kermack run shared.epi --set beta=0.5")
    expect(number(used, "R0")).to_have_text("2")
    assert editor.input_value() == text


def test_the_help_on_the_language_is_itself_a_sound_model(used):
    used.get_by_text("Help on the language").click()
    model = km.parse("\n".join(used.locator("#help dt").all_inner_texts()))
    assert list(model.flows) == ["infection", "recovery"]


def test_users_text_stays_text(page):
    name, markup = "<script>window.ran=1</script>", "<b>x</b> &amp; %{y}"
    editor = page.get_by_label("The model’s text")
    editor.fill(editor.input_value().replace("# people", f"# {name}"))
    expect(page.locator("#sliders")).to_contain_text(name)
    drop(page, "<img src=x>.csv", SCHOOL.replace("in_bed", name))
    legend = page.locator("#data-chart .legendtext")
    expect(legend).to_have_text([name])
    expect(page.locator("#data-chart .ytitle")).to_have_text(name)
    expect(page.locator("#file-name")).to_have_text("<img src=x>.csv")
    page.get_by_role("combobox", name="measures").select_option("I")
    page.get_by_role("checkbox", name="gamma").uncheck()
    page.get_by_role("button", name="Fit", exact=True).click()
    expect(page.locator("#fit-text")).to_contain_text("sum of squares")
    assert f"`{name}` = I" in command(page)
    drop(page, "more.csv", SCHOOL.replace("in_bed", markup))
    expect(legend).to_have_text([markup])
    assert page.evaluate("window.ran") is None
    assert page.locator("main script, main b, img[src=x], #data-chart tspan[style]").count() == 0


def test_the_readers_question_leads_to_the_option_that_settles_it(page):
    drop(page, "places.csv", "day,place,cases\n" + "".join(f"{d},a,{d}\n{d},b,100\n" for d in range(1, 6)))
    page.locator("#problem").get_by_role("button", name="--where").click()
    page.keyboard.type("place=a\n")
    expect(page.locator("#command")).to_have_text("kermack data places.csv --where place=a --column cases")
    assert traces(page, "data")["cases"]["y"] == [1, 2, 3, 4, 5]
    expect(page.locator("#problem")).to_be_hidden()


def test_a_fit_shows_its_progress_and_cancel_stops_the_work(page, monkeypatch):
    stopped = threading.Event()

    def endless(*_):
        try:
            with task("fitting", 4) as progress:
                progress.advance(1)
                while not stopped.wait(0.01):
                    progress.advance(0)
        finally:
            stopped.set()

    monkeypatch.setitem(app.JOBS, "fit", app.PageTask(endless))
    drop(page, "school.csv", SCHOOL)
    expect(page.locator("#command")).to_contain_text("--column in_bed")
    page.get_by_role("button", name="Fit", exact=True).click()
    expect(page.get_by_role("progressbar")).to_have_attribute("value", "0.25")
    page.keyboard.press("Enter")  # the focus has moved to Cancel
    assert stopped.wait(30)
    expect(page.locator("#fit-status")).to_have_text("Cancelled.")
    expect(page.locator("#problem")).to_be_hidden()


def test_a_late_reply_never_replaces_a_newer_one(page, monkeypatch):
    arrived, released, finished = (threading.Event() for _ in range(3))
    curves = app.JOBS["curves"].function

    def slow_at_first(workspace, form):
        if arrived.is_set():
            return curves(workspace, form)
        reply = curves(workspace, form)
        arrived.set()
        released.wait(60)
        finished.set()
        return reply

    monkeypatch.setitem(app.JOBS, "curves", app.PageTask(slow_at_first))
    page.get_by_role("slider", name="beta").fill("0.9")
    assert arrived.wait(30)
    set_value(page, "beta", 0.5)
    released.set()
    assert finished.wait(30)
    page.get_by_role("tab", name="Flow diagram").click()
    expect(page.locator("#flows-text")).to_contain_text("R0 = 5")
    assert page.get_by_alt_text("The compartments").evaluate("image => image.naturalWidth") > 100
    assert max(traces(page)["I"]["y"]) == pytest.approx(sir_peak(0.5), rel=2e-3)


def test_a_click_in_the_phase_plane_starts_a_trajectory_there(page, kermack):
    page.get_by_role("tab", name="Phase plane").click()
    area = page.locator("#plane-chart .nsewdrag")
    area.click(force=True)
    expect(page.locator("#command")).to_have_text(re.compile("--from.*--from"))
    (left, right), (bottom, top) = page.eval_on_selector(
        "#plane-chart", "chart => [chart.layout.xaxis.range, chart.layout.yaxis.range]"
    )
    path = kermack(*command(page), "--json").json["trajectories"][1]["values"]
    assert (path["S"][0], path["I"][0]) == pytest.approx(((left + right) / 2, (bottom + top) / 2), rel=0.02)
    drawn = page.eval_on_selector("#plane-chart", "c => c.data.find((t) => t.name === 'from your starts').y")
    assert max(drawn) == pytest.approx(sir_peak(0.3, 0.1, path["S"][0], path["I"][0]))


def test_a_fields_map_follows_its_time_slider(page):
    page.get_by_role("combobox", name="Model").select_option("sir-space")
    page.get_by_role("tab", name="Map").click()
    expect(page.locator("#map-chart")).to_contain_text("I at t = 0 days")
    start = traces(page, "map")["I"]["z"]
    assert start[5][5] == 0.5 == sum(map(sum, start))
    page.get_by_role("slider", name="Time").press("ArrowRight")
    expect(page.locator("#map-chart")).to_contain_text("I at t = 0.2 days")
    spread = traces(page, "map")["I"]["z"]
    assert spread[5][5] > spread[5][6] > spread[5][8] > 0
    expect(page.locator("#number-R0")).to_contain_text("spread over space")


def test_a_pinned_run_stays_and_the_downloads_are_what_is_on_screen(page, kermack, tmp_path, monkeypatch):
    page.get_by_role("button", name="Pin this run").click()
    editor = page.get_by_label("The model’s text")
    editor.fill(editor.input_value().replace("gamma = 0.1", "gamma = 0.2"))
    expect(number(page, "R0")).to_have_text("1.5 pinned 3")
    set_value(page, "beta", 0.8)
    drawn = traces(page)
    assert max(drawn["I, pinned"]["y"]) == pytest.approx(sir_peak(0.3), rel=2e-3)
    assert max(drawn["I"]["y"]) == pytest.approx(sir_peak(0.8, 0.2), rel=2e-3)

    monkeypatch.chdir(tmp_path)
    assert download(page, "Download the model", tmp_path).read_text() == editor.input_value()
    assert kermack(*command(page), "--json").json["values"]["I"] == drawn["I"]["y"]
    rows = csv.DictReader(download(page, "Table", tmp_path).read_text(encoding="utf-8-sig").splitlines())
    assert [float(row["I"]) for row in rows] == pytest.approx(drawn["I"]["y"], rel=1e-12)
    assert "I, pinned" in download(page, "Figure (SVG)", tmp_path).read_text(encoding="utf-8")
    assert download(page, "Figure (PNG)", tmp_path).read_bytes().startswith(b"\x89PNG")
    assert "--set beta=0.8" in download(page, "Report", tmp_path).read_text(encoding="utf-8")


def test_it_works_from_the_keyboard_on_a_narrow_window_and_every_control_has_a_name(page):
    page.set_viewport_size({"width": 340, "height": 700})
    slider = page.get_by_role("slider", name="beta")
    for _ in range(12):
        if slider.evaluate("slider => slider !== document.activeElement"):
            page.keyboard.press("Tab")
    page.keyboard.press("ArrowRight")
    expect(number(page, "R0")).to_have_text("3.1")
    page.get_by_role("tab", name="Curves").press("ArrowRight")
    page.get_by_role("spinbutton", name="S", exact=True).fill("600")
    page.keyboard.press("Tab")
    page.keyboard.type("20\n")
    expect(page.locator("#command")).to_contain_text("--from S=600,I=20")
    drop(page, "school.csv", SCHOOL)
    page.get_by_text("How to read the file").press("Enter")
    for tab in page.get_by_role("tab").all():
        tab.click()
        assert page.evaluate("document.documentElement.scrollWidth") <= 340, tab.inner_text()
    nameless = page.eval_on_selector_all(
        "input, select, textarea, button, progress",
        """all => all.filter((control) => !(control.ariaLabel || control.labels[0]?.textContent.trim()
            || (control.tagName === "BUTTON" && control.textContent))).map((control) => control.outerHTML)""",
    )
    assert nameless == []
