"""Helpers that edit clusters in a browser, using the row layout that the montage canvas exposes."""

from tests.helpers.browser import wait_until_idle

_GET_COORDINATES_SCRIPT = """(canvas, [label, index]) => {
    const row = canvas.rows().find((candidate) => candidate.label === label);
    const box = index === null ? { ...row, width: 30, height: 20 } : row.stops.at(index);
    const { left, top } = canvas.getBoundingClientRect();
    return [left + box.x + box.width / 2, top + box.y + box.height / 2];
}"""


def read_montage_rows(page):
    """Return the displayed sample indices by cluster label. The row of singleton clusters has the label -1."""
    script = "canvas => canvas.rows().map((row) => [row.label, row.stops.map((stop) => stop.sample)])"
    return dict(page.locator(".montage[data-drawn] canvas").evaluate(script))


def get_montage_coordinates(page, label, index=None):
    """Return the viewport (x, y) of thumbnail `index` in row `label`, or of the row header if `index` is None."""
    return page.locator(".montage[data-drawn] canvas").evaluate(_GET_COORDINATES_SCRIPT, [label, index])


def drag_and_drop(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()
    wait_until_idle(page)
