"""The browser's own Print, on a page that shows a report."""

from tests.reporting.reading import sheets_in
from tests.support.deployment import embedded

PRINTED = """() => {
  dispatchEvent(new Event("beforeprint"));
  const shown = [...document.body.children].filter((each) => each.checkVisibility());
  const strokes = [...document.querySelectorAll("svg path")].map((each) => getComputedStyle(each).stroke);
  const found = [shown.map((each) => each.className), strokes.includes("rgb(0, 114, 178)")];
  dispatchEvent(new Event("afterprint"));
  return found;
}"""


def test_it_gives_the_sheets_of_the_saved_report_and_leaves_the_page_as_it_was(visit):
    with embedded() as service:
        user = visit(service)
        user.press("Try the example")
        user.report()
        before, printed = user.page.screenshot(), user.page.pdf(prefer_css_page_size=True)
        assert user.page.screenshot() == before

        alone = user.page.context.new_page()
        alone.goto(f"{service.url}{user.analysis}/report")
        assert sheets_in(printed) == sheets_in(alone.pdf(prefer_css_page_size=True))

        user.page.emulate_media(media="print")
        assert user.page.evaluate(PRINTED) == [["printed-copy"], True]
