"""The manual's links lead somewhere, and its tables of names are complete."""

import ast
import re

import pytest

from perr.design import Design, SensitivityDesign
from perr.method.summaries.warnings import _COUNTED
from perr.simulation.parameters import Hospital, Parameters
from tests.support.reference import ROOT
from tests.support.snapshots import checks_table

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r'(?:\]\(|<img src=")(?!http)([^)"#]*)#?([^)"]*)', text_of(page)):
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


def texts_in(node, constants):
    """The texts that an expression can give: literals, and those among the values of constants."""
    if isinstance(node, ast.Constant):
        return {node.value} if isinstance(node.value, str) else set()
    if isinstance(node, ast.Name):
        return texts_in(constants[node.id], {}) if node.id in constants else set()
    if isinstance(node, ast.Subscript):
        return texts_in(node.value, constants)
    if isinstance(node, ast.IfExp):
        return texts_in(node.body, constants) | texts_in(node.orelse, constants)
    parts = node.values if isinstance(node, ast.Dict) else getattr(node, "elts", [])
    return {text for part in parts for text in texts_in(part, constants)}


def constants_of(module):
    return {ast.unparse(node.targets[0]): node.value for node in module.body if isinstance(node, ast.Assign)}


def warning_codes():
    """Those given to `warn(code, …)` or to `Notice(code=…)`."""
    modules = [ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "service").rglob("*.py")]
    importable = {name: value for module in modules for name, value in constants_of(module).items() if name.isupper()}
    for module in modules:
        for call in ast.walk(module):
            if isinstance(call, ast.Call) and ast.unparse(call.func).split(".")[-1] in ("warn", "Notice"):
                for code in [*call.args[:1], *(each.value for each in call.keywords if each.arg == "code")]:
                    yield from texts_in(code, importable | constants_of(module))


def test_the_table_of_warnings_has_each_code_of_the_source_once():
    in_source = set(warning_codes())
    in_source |= {*_COUNTED, "nobody_matched"}  # Their codes reach `Notice` in a variable.
    first_cells = re.findall(r"^\| (`.*?) \|", text_of("warnings.md"), re.MULTILINE)
    listed = re.findall(r"`(\w+)`", " ".join(first_cells))
    assert set(listed) == in_source
    assert len(listed) == len(in_source)


def test_every_table_that_a_benchmark_fills_has_one_place():
    for page in PAGES:
        names = re.findall(r"<!-- (?!end)(.*) -->", text_of(page))
        assert len(names) == len(set(names)) == text_of(page).count("<!-- end -->"), page.name
