"""The manual's links lead somewhere, and its tables of names are complete."""

import re

import pytest

from perr.design import Design, SensitivityDesign
from perr.simulation.parameters import Hospital, Parameters
from tests.support.reference import ROOT
from tests.support.snapshots import checks_table

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(linked), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], target


def test_every_option_is_documented():
    names = {"design.md": list(SensitivityDesign.model_fields), "simulation.md": list(Parameters.model_fields)}
    names["simulation.md"] += list(Hospital.model_fields)
    for name, default in Design().model_dump().items():
        names["design.md"] += [f"{name}.{inner}" for inner in default] if isinstance(default, dict) else [name]
    assert [name for page, wanted in names.items() for name in wanted if f"`{name}`" not in text_of(page)] == []


def test_the_documented_rules_are_those_in_force():
    assert checks_table() in text_of("results.md"), "run: python -m tests.support.snapshots checks"
