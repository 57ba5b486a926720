"""Install dptost from this kit into a folder of its own, or upgrade it there. Nothing is fetched."""

# Any Python from 3.6 must be able to read this file, so as to say that it is the wrong one.
import argparse
import hashlib
import json
import os
import platform
import subprocess
import sys
import venv
from pathlib import Path

KIT = Path(__file__).resolve().parent


def check_machine() -> None:
    target = json.loads((KIT / "target.json").read_text())
    here = {"system": platform.system(), "machine": platform.machine(), "python": "{}.{}".format(*sys.version_info)}
    if here != target:
        words = "Python {python} on {system} {machine}"
        advice = "Run it with that Python, or build another kit."
        sys.exit(f"This kit is for {words.format(**target)}, but this is {words.format(**here)}. {advice}")


def check_folder(folder: Path) -> None:
    settings = folder / "pyvenv.cfg"
    if not settings.exists():
        if folder.exists() and any(folder.iterdir()):
            sys.exit(f"{folder} holds other files. Name a new folder, or one where dptost is installed.")
    elif "version = {}.{}.".format(*sys.version_info) not in settings.read_text():
        sys.exit(f"{folder} was made with another Python. Name a new folder.")


def checked_wheels() -> "list[Path]":
    """Only those that SHA256SUMS lists, once every file is seen to be as it was built."""
    listing, wheels = (KIT / "SHA256SUMS").read_bytes(), []
    for line in listing.decode().splitlines():
        digest, name = line.split("  ", 1)
        path = KIT / name
        if not path.is_file() or hashlib.sha256(path.read_bytes()).hexdigest() != digest:
            sys.exit(f"{name} is missing or damaged, so nothing was installed. Copy the kit again.")
        wheels += [path] if path.suffix == ".whl" else []
    print(f"The kit is whole. Its digest is:\n{hashlib.sha256(listing).hexdigest()}", flush=True)
    return wheels


def install(folder: Path, wheels: "list[Path]") -> Path:
    """The kit's own pip does the work, since Debian's Python comes without one. Returns where the commands are."""
    venv.create(str(folder), with_pip=False, symlinks=os.name != "nt")
    commands = folder / ("Scripts" if os.name == "nt" else "bin")
    pip = next(wheel for wheel in wheels if wheel.name.startswith("pip-"))
    options = ["--isolated", "install", "--quiet", "--no-index", "--no-deps", "--force-reinstall", "--no-cache-dir"]
    environment = dict(os.environ, PIP_CONFIG_FILE=os.devnull, PYTHONPATH=str(pip))
    if subprocess.call([str(commands / "python"), "-m", "pip", *options, *map(str, wheels)], env=environment):
        sys.exit("The installation failed.")
    return commands


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to install, such as /opt/dptost")
    parser.add_argument(
        "--old-processor", action="store_true", help="for one without AVX2, as in some virtual machines"
    )
    asked = parser.parse_args()
    folder = asked.folder.resolve()
    check_machine()
    try:
        check_folder(folder)
        wheels = [one for one in checked_wheels() if asked.old_processor or "runtime_compat" not in one.name]
        commands = install(folder, wheels)
    except OSError as error:
        sys.exit(f"The installation failed: {error}")
    print(f"Installed. {commands / 'dptost-site'} is the site's program, and docs/site-guide.md says what comes next.")


if __name__ == "__main__":
    main()
