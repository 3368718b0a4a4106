"""matplotlib's SVG, made fit to stand alone or inside a page."""

import re
from xml.etree import ElementTree

_NAMESPACES = {"xmlns": "http://www.w3.org/2000/svg", "xmlns:xlink": "http://www.w3.org/1999/xlink"}
_LINK = f"{{{_NAMESPACES['xmlns:xlink']}}}href"
# The text is laid out for DejaVu Sans. These are narrower, so it still fits.
_FONTS = "font-family: 'Segoe UI', 'Helvetica Neue', Arial, 'DejaVu Sans', sans-serif"


def tidy_svg(drawn: bytes, *, name: str, description: str, inline: bool) -> str:
    """Give the image a text alternative, and ids that no other figure has."""
    root = ElementTree.fromstring(drawn)
    ids: dict[str, str] = {}

    def renamed(old: str) -> str:
        return ids.setdefault(old, f"{name}-{len(ids)}")

    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        attributes = element.attrib
        if element.tag == "g":
            attributes.pop("id", None)
        if "id" in attributes:
            attributes["id"] = renamed(attributes["id"])
        if _LINK in attributes:
            attributes["xlink:href"] = f"#{renamed(attributes.pop(_LINK)[1:])}"
        if "clip-path" in attributes:
            attributes["clip-path"] = f"url(#{renamed(attributes['clip-path'][5:-1])})"
        if element.tag == "text":
            attributes["style"] = re.sub(r"font-family: [^;]*;? ?", "", attributes["style"])
    # The one style rule selects everything, which in a page would be the whole page.
    for child in list(root):
        if child.tag == "metadata" or child.find("style") is not None:
            root.remove(child)
    root.set("style", f"stroke-linejoin: round; stroke-linecap: butt; {_FONTS}")
    root.set("role", "img")
    root.set("aria-label", description)
    if not inline:
        root.attrib.update(_NAMESPACES)
        root.insert(0, ElementTree.Element("title"))
        root[0].text = description
    return ElementTree.tostring(root, encoding="unicode")
