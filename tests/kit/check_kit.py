"""The kit installs with no index, and what it installs works. It fetches every wheel, so run: make check-kit"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# No variable or file of this machine can offer pip another source.
OFFLINE = {"PATH": os.defpath, "PIP_NO_INDEX": "1", "PIP_CONFIG_FILE": os.devnull}

pytestmark = pytest.mark.timeout(1800)


def run(*words, cwd=None):
    return subprocess.run(list(map(str, words)), cwd=cwd, env=OFFLINE, capture_output=True, text=True)


@pytest.fixture(scope="module")
def kit(tmp_path_factory):
    """Moved after it was built, as onto another machine."""
    folder = tmp_path_factory.mktemp("kit")
    subprocess.run([sys.executable, ROOT / "scripts/kit.py", "--out", folder / "built"], check=True)
    yield (folder / "built").rename(folder / "on a stick")
    shutil.rmtree(folder)


def test_the_kit_installs_a_site_that_reads_a_table_and_answers_a_study(kit):
    installed = run(sys.executable, kit / "install.py", kit.with_name("dptost"))
    assert installed.returncode == 0, installed.stderr
    commands, examples = kit.with_name("dptost") / "bin", kit / "examples/walkthrough"

    assert run(commands / "python", "-m", "pip", "check").returncode == 0
    assert run(commands / "python", "-c", "import psycopg, sqlalchemy").returncode == 0
    assert "generic" in run(commands / "dptost-site", "check", "north.toml", cwd=examples).stdout
    rehearsed = run(commands / "dptost", "rehearse", "study.toml", "north.toml", "--sites", 2, cwd=examples)
    assert "generic vs brand" in rehearsed.stdout, rehearsed.stderr


@pytest.mark.parametrize(
    ("pattern", "content", "words"),
    [
        ("wheels/dptost-*", b"", "missing or damaged"),
        ("target.json", b'{"system": "Linux", "machine": "x86_64", "python": "3.1"}', "This kit is for Python 3.1 "),
    ],
)
def test_a_damaged_kit_or_one_for_another_python_installs_nothing(kit, tmp_path, pattern, content, words):
    [path] = kit.glob(pattern)
    whole = path.read_bytes()
    path.write_bytes(content)
    refused = run(sys.executable, kit / "install.py", tmp_path / "dptost")
    path.write_bytes(whole)
    assert refused.returncode == 1 and words in refused.stderr and not (tmp_path / "dptost").exists()


def test_a_folder_with_other_files_is_left_alone(kit, tmp_path):
    (tmp_path / "ledger.db").touch()
    assert "holds other files" in run(sys.executable, kit / "install.py", tmp_path).stderr
    assert "not a kit" in run(sys.executable, ROOT / "scripts/kit.py", "--out", tmp_path).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["ledger.db"]
    (tmp_path / "pyvenv.cfg").write_text("version = 3.1.0\n")
    assert "another Python" in run(sys.executable, kit / "install.py", tmp_path).stderr
