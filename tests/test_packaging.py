"""The wheel holds all that the commands need, and the pinned versions stand for what is declared."""

import re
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


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built and unpacked."""
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


@pytest.fixture
def python(wheel, tmp_path):
    """Runs the wheel's code in a user's folder, which has modules with common names."""
    for name in ("service", "api", "cli", "workers", "migrations"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong package')")

    def run(*arguments):
        environment = clean_environment({"database_url": "sqlite:///users-own.db"}) | {"PYTHONPATH": str(wheel)}
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def test_the_wheel_holds_only_our_own_names(wheel):
    packages = sorted(path.name for path in wheel.iterdir() if not path.name.endswith(".dist-info"))
    assert packages == ["perr", "perr_api", "perr_cli", "perr_migrations", "perr_workers"]
    assert (wheel / "perr" / "py.typed").exists()
    assert (wheel / "perr_api" / "web" / "main.js").exists()


def test_the_demo_runs_from_the_wheel(python, wheel, tmp_path):
    assert python("-c", "import perr_migrations; print(perr_migrations.__file__)").startswith(str(wheel))
    printed = python("-m", "perr_cli", "demo", "--report", "report.html")
    assert "synthetic" in printed
    assert "hazard ratio" in " ".join(printed.split())
    assert "<svg" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert [path.name for path in tmp_path.iterdir() if path.suffix != ".py"] == ["report.html"]
    assert "S11/d30/t4" in python("-m", "perr_cli", "study", "--list")


def test_the_librarys_page_runs_from_the_wheel(python, wheel, tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "library.md").read_text(encoding="utf-8"), re.DOTALL)
    printed = python("-c", "\n".join([*blocks, "print(perr.__file__)"]))
    assert "hazard ratio" in printed
    assert printed.splitlines()[-1].startswith(str(wheel))
    assert "<svg" in (tmp_path / "report.html").read_text(encoding="utf-8")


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
