"""The report as a reader meets it: a local file in headless Chromium."""

import os
import re
import shutil

import numpy as np
import pytest
from helpers import SMALL

from dendrosim import run

webdriver = pytest.importorskip("selenium.webdriver")
waiting = pytest.importorskip("selenium.webdriver.support.wait")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not (CHROMIUM and DRIVER), reason="needs chromium and chromedriver"),
]

HOSTILE = "</script><img src=x onerror=document.title=1>'\"" + "W" * 60
GROUPS = np.arange(12) // 3
OFFLINE = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """The page's address, and the synapses of the cell on it."""
    folder = tmp_path_factory.mktemp("report")
    x = np.random.default_rng(0).random((60, 4))[:, GROUPS]
    np.savez(folder / "trials.npz", x=x, label=[HOSTILE, "b"] * 30)
    protocol = SMALL | {
        "name": HOSTILE,
        "description": HOSTILE,
        "seeds": 1,
        "stimulus": {"path": str(folder / "trials.npz")},
        "analyses": ["clustering"],
    }
    results = run(protocol, folder / "out", progress=False)
    model = results["model"].to_dataset().isel(condition=0, seed=0, cell=0)
    synapses = model[["synapse_section", "synapse_channel", "synapse_weight"]].to_dataframe()
    block = results["stimulus"]["block"].isel(condition=0, seed=0, label=0).values
    synapses["block"] = block[synapses.synapse_channel.astype(int)]
    synapses["name"] = model["section_name"].values[synapses.synapse_section.astype(int)]
    return (folder / "out" / "report.html").as_uri(), synapses.reset_index()


@pytest.fixture(scope="module")
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in OFFLINE + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as browser:
        yield browser


@pytest.fixture
def page(chromium, report):
    resize(chromium, 1200, 900)
    chromium.get(report[0])
    yield chromium
    assert not chromium.get_log("browser")  # No script error, and nothing that was blocked.


def resize(page, width, height):
    size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)


def find(page, selector):
    return page.find_elements("css selector", selector)


def readout(page):
    return find(page, ".readout")[0].text


def middle_of(page, element):
    return page.execute_script(
        "arguments[0].scrollIntoView({block: 'center'});"
        "const box = arguments[0].getBoundingClientRect();"
        "return {x: box.x + box.width / 2, y: box.y + box.height / 2};",
        element,
    )


def assert_describes_a_synapse_and_lights_its_block(page, synapses):
    pattern = r"(\w+) synapse on (.+): input (\d+), block (\d+), weight (\S+)\.\n"
    kind, name, channel, block, weight = re.match(pattern, readout(page)).groups()
    (row,) = synapses[
        (synapses.valence == kind[:3].lower())
        & (synapses.name == name)
        & (synapses.synapse_channel == int(channel))
    ].itertuples()
    assert (int(block), float(weight)) == pytest.approx((row.block, row.synapse_weight), rel=0.006)
    markers = find(page, ".synapses path")
    bright = page.execute_script(
        "return arguments[0].filter(each => getComputedStyle(each).fillOpacity == 1).length",
        markers,
    )
    assert bright == (synapses.block == row.block).sum() < len(markers) == len(synapses)
    return row


@pytest.mark.slow
def test_pointing_at_a_synapse_describes_it_until_the_pointer_leaves(page, report):
    heaviest, hint = find(page, ".synapses path")[-1], readout(page)
    move = {"type": "mouseMoved"}
    page.execute_cdp_cmd("Input.dispatchMouseEvent", move | middle_of(page, heaviest))
    row = assert_describes_a_synapse_and_lights_its_block(page, report[1])
    assert row.synapse_weight == report[1].synapse_weight.max()
    page.execute_cdp_cmd("Input.dispatchMouseEvent", move | {"x": 1, "y": 1})
    assert readout(page) == hint and not find(page, ".lit")


@pytest.mark.slow
def test_the_keyboard_reaches_every_synapse(page, report):
    keys, seen = webdriver.Keys, set()
    find(page, ".blocks button")[-1].send_keys(keys.TAB)
    assert_describes_a_synapse_and_lights_its_block(page, report[1])
    for _ in range(len(report[1])):
        page.switch_to.active_element.send_keys(keys.RIGHT)
        seen.add(readout(page))
    assert len(seen) == len(report[1])
    page.switch_to.active_element.send_keys(keys.ESCAPE)
    assert not find(page, ".lit")


@pytest.mark.slow
def test_the_controls_choose_a_valence_and_a_block(page, report):
    find(page, "[name=valence] option")[2].click()
    button = find(page, ".blocks button")[0]
    button.click()
    inhibitory = report[1][report[1].valence == "inh"]
    count = (inhibitory.block == int(button.text)).sum()
    assert f"has {count} of the {len(inhibitory)} synapses" in readout(page)


@pytest.mark.slow
def test_on_a_phone_nothing_sticks_out_and_a_tap_works(page, report):
    resize(page, 360, 740)
    page.execute_script("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert page.execute_script("return document.documentElement.scrollWidth") == 360
    at = middle_of(page, find(page, ".synapses path")[-1])
    page.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": "touchStart", "touchPoints": [at]})
    page.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    waiting.WebDriverWait(page, 10).until(lambda _: find(page, ".lit"))
    assert_describes_a_synapse_and_lights_its_block(page, report[1])


@pytest.mark.slow
@pytest.mark.parametrize("size", [(1366, 650), (1200, 900), (360, 740)])
def test_the_explorer_fits_the_window_with_its_controls(page, size):
    resize(page, *size)
    assert find(page, ".explorer")[0].size["height"] <= size[1]


@pytest.mark.slow
def test_users_text_stays_text_and_nothing_is_fetched(page):
    assert find(page, "h1")[0].text == HOSTILE and page.title.startswith(HOSTILE)
    assert find(page, "[name=label] option")[0].text == f"{HOSTILE} (preferred)"
    assert len(find(page, "script")) == 1
    assert page.execute_script("return [...document.images].every(each => each.naturalWidth)")
    assert page.execute_script("return performance.getEntriesByType('resource')") == []
