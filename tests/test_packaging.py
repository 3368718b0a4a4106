"""The wheel holds all that the commands need, and the pinned versions stand for what is declared."""

import subprocess
import sys
import tomllib
import zipfile

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.deployment import clean_environment
from tests.support.reference import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_demo_runs_from_the_wheel_in_another_folder(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    site, elsewhere = tmp_path / "site", tmp_path / "elsewhere"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    # A user's own folder may hold a package with one of our names.
    (elsewhere / "api").mkdir(parents=True)
    (elsewhere / "api" / "__init__.py").write_text("raise SystemExit('the wrong package')")

    def python(*arguments):
        environment = clean_environment({"database_url": "sqlite:///users-own.db"}) | {"PYTHONPATH": str(site)}
        run = subprocess.run(
            [sys.executable, "-P", *arguments], cwd=elsewhere, env=environment, capture_output=True, text=True
        )
        assert run.returncode == 0, run.stderr
        return run.stdout

    assert python("-c", "import migrations; print(migrations.__file__)").startswith(str(site))
    printed = python("-m", "cli", "demo", "--report", "report.html")
    assert "synthetic" in printed
    assert "hazard ratio" in printed
    assert "<svg" in (elsewhere / "report.html").read_text(encoding="utf-8")
    assert sorted(path.name for path in elsewhere.iterdir()) == ["api", "report.html"]
    assert "S11/d30/t4" in python("-m", "cli", "study", "--list")


@pytest.mark.parametrize(
    ("lock", "declared"),
    [
        ("requirements.txt", PROJECT["dependencies"]),
        ("requirements-dev.txt", PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]),
    ],
    ids=["runtime", "dev"],
)
def test_pins_cover_the_declared_dependencies(lock, declared):
    pins = [Requirement(line) for line in (ROOT / lock).read_text().splitlines()]
    assert not [pin for pin in pins if pin.url or [each.operator for each in pin.specifier] != ["=="]]
    for wanted in map(Requirement, declared):
        versions = [
            each.version for pin in pins if pin.name == canonicalize_name(wanted.name) for each in pin.specifier
        ]
        assert versions, f"{wanted.name} is not pinned; run `make lock`"
        assert all(version in wanted.specifier for version in versions)
