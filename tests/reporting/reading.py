"""Reads a report as its reader sees it."""

import re
from dataclasses import dataclass, field
from html.parser import HTMLParser

VOID = {"meta", "link", "br"}


@dataclass
class Node:
    tag: str
    attributes: dict = field(default_factory=dict)
    children: list = field(default_factory=list)

    def walk(self):
        yield self
        for child in self.children:
            if isinstance(child, Node):
                yield from child.walk()

    def all(self, *tags):
        return [node for node in self.walk() if node.tag in tags]

    def find(self, id):
        return next((node for node in self.walk() if node.attributes.get("id") == id), None)

    @property
    def text(self):
        return " ".join(self._raw().split())

    def _raw(self):
        if self.tag == "style":
            return ""
        inner = "".join(child if isinstance(child, str) else child._raw() for child in self.children)
        return inner if self.tag in ("b", "bdi", "code", "i", "span") else f" {inner} "

    def rows(self):
        """A table's body, by row heading."""
        cells = ([cell.text for cell in row.all("th", "td")] for row in self.all("tbody")[0].all("tr"))
        return {heading: values for heading, *values in cells}


class _Parser(HTMLParser):
    def __init__(self):
        super().__init__()
        self.open = [Node("document")]

    def handle_starttag(self, tag, attrs):
        node = Node(tag, dict(attrs))
        self.open[-1].children.append(node)
        if tag not in VOID:
            self.open.append(node)

    def handle_endtag(self, tag):
        assert self.open.pop().tag == tag

    def handle_data(self, data):
        self.open[-1].children.append(data)


def sheets_in(pdf):
    return len(re.findall(rb"/Type /Page\b", pdf))


def parse(html):
    parser = _Parser()
    parser.feed(html)
    (document,) = parser.open
    return document
