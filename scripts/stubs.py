"""Generate core/dptost/wire/v1 from protos/. With --check, fail if the committed stubs differ."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
STUBS = ROOT / "core/dptost/wire/v1"


def generate() -> dict[str, str]:
    protos = sorted((ROOT / "protos/dptost/v1").glob("*.proto"))
    services = [proto for proto in protos if "\nservice " in proto.read_text()]
    plugins = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with tempfile.TemporaryDirectory() as out:
        protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT / 'protos'}"]
        subprocess.run([*protoc, f"--python_out={out}", f"--mypy_out=quiet:{out}", *protos], check=True, env=plugins)
        grpc = [f"--grpc_python_out={out}", f"--mypy_grpc_out=quiet:{out}"]
        subprocess.run([*protoc, *grpc, *services], check=True, env=plugins)
        files = {path.name: path.read_text() for path in (Path(out) / "dptost/v1").iterdir()}
    # protoc takes the Python package from the proto's path. Only module names move, not names on the wire.
    moved = r"\bdptost\.v1(?= import|\.\w+_pb2\b)"
    return {name: re.sub(moved, "dptost.wire.v1", text) for name, text in files.items()} | {"__init__.py": ""}


def main() -> None:
    fresh = generate()
    committed = {path.name: path.read_text() for path in STUBS.glob("*.py*")}
    if "--check" in sys.argv:
        if stale := sorted(name for name in fresh | committed if fresh.get(name) != committed.get(name)):
            sys.exit(f"These stubs do not match protos/: {', '.join(stale)}. Run `make stubs`.")
        print("The stubs match protos/.")
        return
    STUBS.mkdir(exist_ok=True)
    for name in committed:
        (STUBS / name).unlink()
    for name, text in fresh.items():
        (STUBS / name).write_text(text)


if __name__ == "__main__":
    main()
