"""Reading a page's charts, and putting something there to see."""

import re
from urllib.parse import quote

from tests.support.signals import WARM, seconds, warm, with_fault
from tests.support.waiting import wait_until

HOSTILE = '<img src=x onerror=alert(1)></script>{a="b/c"} 100% #?&\'é'
FAULT = WARM + 100

_RUNS = """(canvas, tone) => {
  const probe = document.body.appendChild(document.createElement("i"));
  probe.style.color = `var(--${tone})`;
  const wanted = getComputedStyle(probe).color.match(/\\d+/g);
  probe.remove();
  const row = canvas.getContext("2d").getImageData(0, 7 * devicePixelRatio, canvas.width, 1).data;
  const has = (x) =>
    row[4 * x + 3] > 250 && wanted.every((part, at) => Math.abs(row[4 * x + at] - part) < 25);
  return [...Array(canvas.width).keys()].filter((x) => has(x) && !has(x - 1) && !has(x - 2)).length;
}"""
_DRAWN = """() => {
  const all = [...Array(50).keys()].flatMap((at) => uPlot.sync(`timeline-${at}`).plots);
  const plot = all.find((each) => each.root.isConnected);
  const [x, expected, value] = plot?.data ?? [];
  return plot && { x, expected, value, range: [plot.scales.x.min, plot.scales.x.max] };
}"""


def series_url(service, name, query=""):
    return f"{service.url}/#/series/{quote(name, safe='')}{query}"


def send_faulty(service, name, *, heights=(5.0,)):
    """A sine with a ten-point fault at FAULT, and another every 400 points. Returns the alarms."""
    values = warm(400 * len(heights))
    for at, height in enumerate(heights):
        values = with_fault(values, FAULT + 400 * at, length=10, height=height)
    events = service.send(name, values, seconds(len(values)))["alarms"]
    return [event["alarm"] for event in events if event["type"] == "raised"]


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def card(page, title):
    return page.locator(".card", has=page.get_by_role("heading", name=title, exact=True))


def number_in(locator):
    return int(re.search(r"\d[\d,]*", locator.inner_text())[0].replace(",", ""))


def drawn(page, condition=lambda chart: True):
    """The first timeline's top chart, once it meets `condition`."""

    def look():
        chart = page.evaluate(_DRAWN)
        return chart and chart["x"] and chart["range"][0] is not None and condition(chart) and chart

    return wait_until(look, "the chart", interval=0.05)


def wait_for_bands(page, tone, count):
    """Counts, in the pixels of the first chart, the solid caps of the bands of one colour."""
    canvas = page.locator("canvas").first
    wait_until(
        lambda: canvas.evaluate(_RUNS, tone) == count, f"{count} {tone} bands", interval=0.05
    )


def drop(page, filename, text):
    script = """([name, text]) => {
      const dataTransfer = new DataTransfer();
      dataTransfer.items.add(new File([text], name));
      document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }"""
    page.evaluate(script, [filename, text])
