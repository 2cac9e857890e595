import os

import pytest
from explorer_page import ERROR, chromium, explorer_page
from scipy.stats import binom

import workbench as wb
from workbench.explorer.views import CURVE
from workbench.plots.style import SMALL_TEXT

SUBLINKS = 106  # of geant, in which no two failures overload and exactly 20 sets of three do


@pytest.fixture(scope="module")
def explorer():
    if os.environ.get("WORKBENCH_REQUIRE_BROWSER") == "1":
        assert chromium(), "WORKBENCH_REQUIRE_BROWSER=1, and no Chromium is on PATH"
    else:
        pytest.importorskip("playwright")
        if not chromium():
            pytest.skip("no Chromium on PATH; install it, or set WORKBENCH_BROWSER to its path")
    with explorer_page() as explorer:
        yield explorer


def assert_right(shown, p, epsilon):
    """The numbers on the screen meet a far tighter interval, and are as close as asked, but for their rounding."""
    tight = wb.bound(wb.load_network("geant", p=p), epsilon=1e-4, progress=False)
    assert shown[0] <= tight.upper and tight.lower <= shown[1] <= (1 + epsilon) * 1.002 * shown[0]


def test_the_displayed_bounds_follow_the_controls(explorer):
    from playwright.sync_api import expect

    expect(explorer.panel.locator(".wb-headline")).to_be_in_viewport()  # where Run All Cells left it
    assert "invented traffic" in explorer.panel.locator(".wb-caveat").inner_text()
    lower, upper = explorer.bounds("epsilon=0.01, budget=None")
    assert lower <= 2.01249e-8 and 2.01248e-8 <= upper <= 1.012 * lower

    explorer.drag("p", 1 / 3)
    assert_right(explorer.bounds("p=0.0001)"), 1e-4, 0.01)
    explorer.type("p", "0.0022")  # between two stops of the slider
    loose = explorer.bounds("p=0.0022), eps")
    assert_right(loose, 0.0022, 0.01)

    explorer.drag("epsilon", 0)
    tight = explorer.bounds("epsilon=0.0001")
    assert_right(tight, 0.0022, 1e-4)
    assert tight[1] - tight[0] < loose[1] - loose[0]

    explorer.drag("budget b", 2 / 9)
    lower, upper = explorer.bounds("budget=2")
    assert lower == 0 and tight[1] < upper <= 1.002 * binom.sf(2, SUBLINKS, 0.0022)
    assert "not converged" in explorer.panel.locator(".wb-status").inner_text()
    explorer.press("budget b", "ArrowRight")
    lower, upper = explorer.bounds("budget=3")
    assert 0.999 * 20 * 0.0022**3 * 0.9978 ** (SUBLINKS - 3) <= lower <= tight[1]
    assert upper <= 1.002 * (binom.sf(3, SUBLINKS, 0.0022) + tight[1])

    explorer.settle()
    assert explorer.panel.locator("img").count() == 5
    pixels_an_inch = explorer.panel.locator(".wb-gap img").bounding_box()["width"] / CURVE.width
    assert pixels_an_inch * SMALL_TEXT / 72 >= 10
    clipped = "labels => labels.filter(label => label.scrollWidth > label.clientWidth).map(label => label.innerText)"
    assert explorer.panel.locator("label:visible").evaluate_all(clipped) == []
    assert explorer.panel.evaluate("panel => panel.scrollWidth <= panel.clientWidth")
    before = explorer.panel.locator(".wb-scenario-map").inner_text()
    explorer.panel.locator(".wb-scenarios .widget-radio-box label").nth(2).click()
    explorer.panel.locator(".wb-scenario-map", has_not_text=before.splitlines()[0]).wait_for()

    explorer.type("or open", "<b>nowhere")
    assert "<b>nowhere" in explorer.panel.get_by_role("alert").inner_text()
    explorer.panel.locator("img, .wb-lower").first.wait_for(state="detached")
    explorer.control("network").locator("select").select_option("abilene")
    assert explorer.bounds("'abilene'")[0] > 0
    explorer.panel.get_by_role("button", name="ECMP").click()
    assert explorer.bounds("routing='ecmp'")[0] > 0 and "ECMP" in explorer.panel.locator(".wb-answer").inner_text()
    assert explorer.page.locator(ERROR).count() == 0


def write_link(explorer, p):
    """One link that must carry the one demand, so that the answer is its p."""
    (explorer.folder / "mine").mkdir(exist_ok=True)
    (explorer.folder / "mine/demands.csv").write_text("source,target,demand\na,b,4\n")
    (explorer.folder / "mine/links.csv").write_text(f"source,target,capacity,p\na,b,10,{p}\n")


def test_a_file_is_opened_as_it_is_now_and_with_its_own_values(explorer):
    def wait_for_answer(value):
        explorer.panel.locator(".wb-upper", has_text=f"{value}").wait_for()
        assert explorer.bounds("wb.load_network('mine'), ") == pytest.approx((value, value), rel=2e-3)

    explorer.type("p", "0.3")
    explorer.type("demand ×", "3")
    explorer.bounds("demand_scale=3")
    write_link(explorer, "often")
    explorer.type("or open", "mine")
    explorer.panel.get_by_role("alert").filter(has_text="often").wait_for()

    write_link(explorer, 0.02)
    explorer.control("or open").locator("input").press("Enter")
    wait_for_answer(0.02)
    assert [explorer.control(name).locator("input").input_value() for name in ("p", "demand ×")] == ["0.02", "1"]

    write_link(explorer, 0.07)
    explorer.settle()
    explorer.panel.get_by_role("button", name="Run again").click()
    wait_for_answer(0.07)


def test_clearing_the_panel_ends_its_search(explorer):
    page = explorer.page
    explorer.type("budget b", "no limit")
    explorer.type("epsilon", "0")
    explorer.control("network").locator("select").select_option("tata")
    explorer.panel.locator(".wb-status", has_text="so far").wait_for()
    cell = page.locator(".jp-CodeCell", has_text="wb.explore(")
    cell.locator(".cm-content").fill("print(explorer.wait().reason)  # in place of wb.explore(net)")
    cell.locator(".cm-content").press("Control+Enter")
    cell.locator(".jp-OutputArea-output", has_text="stopped on request").wait_for()


def test_the_still_follows_the_controls_through_a_reload_and_stands_in_after_a_restart(explorer):
    page = explorer.page
    editor = page.locator(".jp-CodeCell", has_text="wb.explore(").locator(".cm-content")
    editor.fill("wb.explore('abilene')")
    editor.press("Control+Enter")
    explorer.bounds("'abilene'")
    explorer.type("p", "0.002")
    explorer.bounds("p=0.002")
    explorer.settle()
    still = page.locator(".wb-still", has_text="p=0.002")
    still.locator("img").nth(4).wait_for(state="attached")
    assert not still.is_visible()

    explorer.save_and_reload()
    explorer.type("p", "0.004")
    _, upper = explorer.bounds("p=0.004")
    explorer.settle()
    saved = str(explorer.save())
    assert "p=0.004" in saved and f">{upper:g}<" in saved and "p=0.002" not in saved and saved.count("<img") == 5

    for upset, setting in (explorer.restart_kernel, "p=0.002"), (explorer.save_and_reload, "p=0.004"):
        upset()
        still = page.locator(".wb-still", has_text=setting)
        still.wait_for()
        assert "Run All Cells" in still.inner_text() and still.locator("img:visible").count() == 5
        assert page.locator("[data-mime-type*='widget-view']:visible, .jupyter-widgets:visible").count() == 0
        warning = still.locator("p").first.evaluate("line => getComputedStyle(line, '::after').content")
        assert ("later moves" in warning) == (setting == "p=0.002")

    inverted = "picture => getComputedStyle(picture).filter.includes('invert')"
    assert not still.locator("img").first.evaluate(inverted)
    explorer.choose_theme("JupyterLab Dark")
    assert still.locator("img").first.evaluate(inverted)
