"""`--report`, as a browser shows it."""

import base64
import re
import sys
from pathlib import Path

import pytest

import kermack as km
from kermack.reports.summary import _about

MARKUP = "<script>window.ran=1</script><b>"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def opened(browser, kermack):
    """Runs a command with --report, and opens the page, which may fetch nothing."""
    page, asked = browser.new_page(), []
    page.on("request", lambda request: asked.append(request.url))
    page.on("console", lambda message: asked.append(message.text))

    def open_report(*words):
        outcome = kermack(*words, "--report", "report.html")
        assert outcome.code == 0, outcome.err
        page.goto(address := Path("report.html").resolve().as_uri())
        assert [each for each in asked if not each.startswith("data:")] == [address]
        assert page.eval_on_selector_all("img", "all => all.every((image) => image.naturalWidth > 0)")
        return page

    yield open_report
    page.close()


def test_a_runs_report_has_every_part_and_no_path_of_the_machine(opened, tmp_path):
    Path("flu.epi").write_text(text := km.load("treatment").text)
    page = opened("run", "flu.epi", "--until", 100, "--set", "r=0.1", "--log")
    body = page.inner_text("body")
    assert (
        page.inner_text("#command")
        == "kermack run flu.epi --until 100 --set r=0.1 --log --report report.html"
    )
    assert page.text_content(".model") == text
    assert "below zero" in page.inner_text(".warnings")
    assert "-99.13" in body and f"Kermack {km.__version__}" in body
    assert page.locator("math").count() == 5
    assert page.locator("math mfrac").first.bounding_box()["height"] > 20
    assert page.locator("img").count() == 2
    source = Path("report.html").read_text(encoding="utf-8")
    source += "".join(base64.b64decode(each).decode() for each in re.findall(r'base64,([^"]+)', source))
    assert not [path for path in (tmp_path, sys.prefix, Path(km.__file__).parent) if str(path) in source]


def test_a_fits_report_has_its_estimates_and_users_text_stays_text(opened):
    Path("odd.epi").write_text(
        f'# {MARKUP}\ndim g = "{MARKUP}", b\nparam k = 1 # {MARKUP}\nstate x[g] = 100\n'
        f'flow x["{MARKUP}"] -> x[b] at k * x["{MARKUP}"]'
    )
    Path("data.csv").write_text("day,<script>\n1,150\n2,175\n3,187.5\n4,193.7\n")
    page = opened("fit", "odd.epi", "data.csv", "--observe", "<script> = x[b]", "--free", "k")
    assert page.inner_text("h1") == MARKUP
    assert page.get_by_role("columnheader", name="<script> (model)").count() == 1
    assert float(page.locator("tr:has(td:text-is('k')) td").nth(1).inner_text()) == pytest.approx(
        0.693, abs=1e-3
    )
    assert page.locator("figcaption").all_inner_texts()[1:3] == ["Residuals", "Profile likelihoods"]
    assert page.locator("script, b").count() == 0
    assert "<script>" in page.locator("math").first.text_content()


@pytest.mark.parametrize(
    "words",
    [["sir-space"], ["sir-delay"], ["sir", "--method", "gillespie", "--replicates", 20]],
    ids=["field", "delay", "replicates"],
)
def test_other_kinds_of_run_have_a_report_that_fits_a_narrow_window(opened, words):
    page = opened("run", *words)
    assert page.locator("img").count() == 2 and page.locator("math").count() >= 3
    page.set_viewport_size({"width": 340, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 340


def test_a_comparisons_report_has_each_model_once(opened):
    page = opened("compare", "sir", "seir", "--scenario", f"{MARKUP}: beta = 0.2")
    assert page.locator(".model").all_text_contents() == [km.load(name).text for name in ("sir", "seir")]
    assert page.locator("math").count() == 3 + 4
    assert page.get_by_role("cell", name=MARKUP).count() > 0 == page.locator("script, b").count()


def test_a_report_that_could_not_be_written_is_refused_before_the_work(kermack):
    assert "must end in one of .html" in kermack("run", "sir", "--report", "report.pdf").err
    Path("model.html").write_text(text := km.load("sir").text)
    assert "would overwrite an input" in kermack("run", "model.html", "--report", "model.html").err
    assert Path("model.html").read_text() == text


def test_scenarios_of_plain_equations_have_a_report():
    model = km.parse("param b = 0.5\nstate S = 1\nstate I = 0.01\nS' = -b * S * I\nI' = b * S * I - I / 5")
    page = km.report(km.compare(model, scenario="less: b = 0.4", until=500))
    assert "cases averted" in page and "The compartments and their flows" in page


def test_a_scenarios_event_is_not_shown_as_part_of_the_model():
    page = km.report(km.compare("sir", scenario="cut: when t = 30: beta = 0.1", until=900))
    assert (
        "when t = 30" in page.partition("<h2>Model")[0]
        and "when t = 30" not in page.partition("<h2>Model")[2]
    )


@pytest.mark.parametrize(
    ("value", "ends", "text"),
    [
        (3227.4, (869.2, 9862.0), "3,230 (869 to 9,860)"),
        (1.10603, (1.10571, 1.10642), "1.106 (1.1057 to 1.1064)"),
        (0.00112448, None, "0.00112"),
    ],
)
def test_round_numbers_keep_the_digits_that_their_interval_needs(value, ends, text):
    assert _about(value, ends) == text


def test_a_report_opens_with_its_findings_in_round_numbers():
    data = {"day": [5, 10, 15, 20], "location": ["06"] * 4, "place": ["here"] * 4, "cases": [3, 7, 19, 52]}
    fit = km.fit(
        "sir", data, observe="cases = new(infection)", free="beta", loss="poisson", where="place=here"
    )
    ahead, less = km.forecast(fit, horizon=2), km.compare(fit, scenario="more: beta = 1.1 * beta", until=900)
    fitted, now, coming, compared = re.findall(
        "<li>(.*)</li>", page := km.report(ahead, less, title=MARKUP, note=["Ours."])
    )[0].split("</li><li>")
    assert f"a day) is {fit.estimates['beta']:.3g} ({fit.intervals['beta'][0]:.3g} to " in fitted
    assert coming.endswith("for the period that ends at 30.")
    assert f"(beta = 1.1 * beta from the start) adds {-less.rows[1]['cases_averted']:.3g} (" in compared
    left = km.run("sir", params=fit.estimates, at=[20])["S"][0] / 1000
    assert f"Rt is {10 * fit.estimates['beta'] * left:.3g} (" in now
    assert "taken as known: gamma = 0.1, N = 1000" in page
    assert "from 5 to 20" in fitted and ">Ours.</p>" in page
    assert "<h1>&lt;script&gt;" in page and MARKUP not in page
    assert set(ahead.to_pandas()["location"]) == {"06"}
