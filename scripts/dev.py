"""Set up and run the project with nothing but Python 3.11 or newer.

python scripts/dev.py run [ARGS]      mfseg ARGS; with none, mfseg gui
python scripts/dev.py test [ARGS]     pytest ARGS; with none, every test, in two processes
python scripts/dev.py oldest [ARGS]   the same as test, in a temporary environment with every lower bound exactly
python scripts/dev.py lint            ruff and mypy
python scripts/dev.py python ARGS     the project's Python, for benchmarks and scripts
"""

from __future__ import annotations

import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
INTERPRETER = "Scripts/python.exe" if os.name == "nt" else "bin/python"
PYTHON = str(VENV / INTERPRETER)
EVERY_TEST = ("--numprocesses=2", "--dist=worksteal")

# What Qt and OpenGL load on Linux, and the package that provides it under apt and dnf.
QT_LIBRARIES = {
    "libGL.so.1": ("libgl1", "mesa-libGL"),
    "libEGL.so.1": ("libegl1", "mesa-libEGL"),
    "libglib-2.0.so.0": ("libglib2.0-0", "glib2"),
    "libdbus-1.so.3": ("libdbus-1-3", "dbus-libs"),
    "libfontconfig.so.1": ("libfontconfig1", "fontconfig"),
    "libxkbcommon-x11.so.0": ("libxkbcommon-x11-0", "libxkbcommon-x11"),
    "libxcb-cursor.so.0": ("libxcb-cursor0", "xcb-util-cursor"),
    "libxcb-icccm.so.4": ("libxcb-icccm4", "xcb-util-wm"),
    "libxcb-keysyms.so.1": ("libxcb-keysyms1", "xcb-util-keysyms"),
    "libxcb-shape.so.0": ("libxcb-shape0", "libxcb"),
    "libxcb-randr.so.0": ("libxcb-randr0", "libxcb"),
}
VIRTUAL_DISPLAY = {"xvfb-run": ("xvfb", "xorg-x11-server-Xvfb"), "xauth": ("xauth", "xorg-x11-xauth")}


def call(*command: str, cwd: Path | None = None) -> None:
    if status := subprocess.call(command, cwd=cwd):
        sys.exit(status)


def install_system_packages(packages: list[tuple[str, str]]) -> None:
    apt, dnf = (sorted(set(names)) for names in zip(*packages, strict=True))
    sudo = [] if os.geteuid() == 0 else ["sudo"]
    if (sudo and not shutil.which("sudo")) or not (shutil.which("apt-get") or shutil.which("dnf")):
        sys.exit(f"Please install these system packages (Debian's names), then try again: {' '.join(apt)}")
    print("Installing system packages:", *(apt if shutil.which("apt-get") else dnf), flush=True)
    if shutil.which("apt-get"):
        subprocess.call([*sudo, "apt-get", "update", "-qq"])  # one dead source must not stop the install
        call(*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "install", "-y", "-qq", *apt)
    else:
        call(*sudo, "dnf", "install", "-y", *dnf)


def loads(library: str) -> bool:
    probe = [sys.executable, "-c", f"import ctypes; ctypes.CDLL({library!r})"]
    return subprocess.call(probe, stderr=subprocess.DEVNULL) == 0


def has_display() -> bool:
    return sys.platform != "linux" or any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY"))


def provide_display() -> list[str]:
    """Install what a window needs; return the prefix that runs a command on a screen, real or virtual."""
    if sys.platform != "linux":
        return []
    missing = [packages for library, packages in QT_LIBRARIES.items() if not loads(library)]
    if not has_display():
        missing += [packages for program, packages in VIRTUAL_DISPLAY.items() if not shutil.which(program)]
    if missing:
        install_system_packages(missing)
    return [] if has_display() else ["xvfb-run", "-a", "-s", "-screen 0 1366x768x24"]


def provide_environment(extra: str) -> None:
    """Make .venv and install the project into it, unless nothing that the install copies has changed."""
    copied = [ROOT / "pyproject.toml", ROOT / "napari.yaml", *sorted((ROOT / "sample_data").iterdir())]
    digest = hashlib.sha256(str(ROOT).encode() + b"".join(path.read_bytes() for path in copied)).hexdigest()
    stamp = VENV / "installed.txt"
    if stamp.exists() and stamp.read_text() in (f"{extra} {digest}", f"dev {digest}"):
        return
    print(f"Setting up {VENV}. The first time, this takes a few minutes.", flush=True)
    if subprocess.call([sys.executable, "-m", "venv", str(VENV)]):
        if sys.platform != "linux":
            sys.exit("Python could not make a virtual environment.")
        install_system_packages([(f"python3.{sys.version_info.minor}-venv", "python3-pip")])
        call(sys.executable, "-m", "venv", str(VENV))
    call(PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".[{extra}]", cwd=ROOT)
    stamp.write_text(f"{extra} {digest}")


def list_lower_bounds() -> list[str]:
    """Return a pin such as numpy==2.0 for each lower bound of the project and its extras."""
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    bounded = [requirement for group in groups for requirement in group if ">=" in requirement]
    return [re.sub(r"(\[.*\])?>=", "==", requirement) for requirement in bounded]


def test_lower_bounds(arguments: tuple[str, ...]) -> None:
    """Run the tests on the oldest versions that the project accepts. These have wheels for Python 3.11."""
    with tempfile.TemporaryDirectory() as folder:
        call(sys.executable, "-m", "venv", folder)
        python = str(Path(folder, INTERPRETER))
        call(python, "-m", "pip", "install", "--quiet", "--editable", ".[dev]", *list_lower_bounds(), cwd=ROOT)
        call(*provide_display(), python, "-m", "pytest", *arguments, cwd=ROOT)


def main(command: str = "", *arguments: str) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"Python 3.11 or newer is needed; this is {sys.version.split()[0]}.")
    if command not in ("run", "test", "oldest", "lint", "python"):
        sys.exit(__doc__)
    if command == "oldest":
        test_lower_bounds(arguments or EVERY_TEST)
        return
    provide_environment("all" if command == "run" else "dev")
    if command == "run":
        arguments = arguments or ("gui",)
        if arguments[0] == "gui" and has_display():
            provide_display()
        call(PYTHON, "-m", "mfseg", *arguments)
    elif command == "test":
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # two test processes already fill two cores
        os.environ.setdefault("OMP_NUM_THREADS", "1")
        call(*provide_display(), PYTHON, "-m", "pytest", *(arguments or EVERY_TEST), cwd=ROOT)
    elif command == "python":
        call(*provide_display(), PYTHON, *arguments)
    else:
        for tool in (("ruff", "check", "."), ("ruff", "format", "--check", "."), ("mypy",)):
            call(PYTHON, "-m", *tool, cwd=ROOT)


if __name__ == "__main__":
    main(*sys.argv[1:])
