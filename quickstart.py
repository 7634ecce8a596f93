"""Set up drsim in .venv, then run a drsim command or the tests.

python3 quickstart.py run [FLAGS]    or any other drsim command
python3 quickstart.py test [FLAGS]   --all adds the slow tests; other flags go to pytest
"""

import hashlib
import os
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = Path(os.environ.get("DRSIM_VENV") or ROOT / ".venv").resolve()
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def succeeds(*command: object, quiet: bool = False) -> bool:
    """Standard output stays free for the command that the user asked for."""
    stream = subprocess.DEVNULL if quiet else sys.stderr
    return subprocess.call(list(map(str, command)), stdout=stream, stderr=stream) == 0


def find_pip() -> "list[object]":
    """Debian's Python cannot put pip into a new environment, but its own pip can fill one."""
    if succeeds(PYTHON, "-m", "pip", "--version", quiet=True) or succeeds(
        PYTHON, "-m", "ensurepip", quiet=True
    ):
        return [PYTHON, "-m", "pip"]
    if succeeds(sys.executable, "-m", "pip", "--version", quiet=True):
        return [sys.executable, "-m", "pip", "--python", PYTHON]
    sys.exit("This Python has no pip. On Debian or Ubuntu: apt install python3-venv")


def set_up(extras: str) -> None:
    recipe = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    stamp = VENV / f"drsim-{hashlib.sha256(recipe + bytes(ROOT)).hexdigest()[:12]}{extras}"
    if stamp.exists() and PYTHON.exists():
        return
    print(f"Installing drsim into {VENV}. This happens once.", file=sys.stderr)
    if not PYTHON.exists() and not succeeds(sys.executable, "-m", "venv", "--without-pip", VENV):
        sys.exit(f"Could not create {VENV}.")
    install = [*find_pip(), "install", "-q", "--disable-pip-version-check", "-e", f"{ROOT}{extras}"]
    if not succeeds(*install, "--only-binary", ":all:", "-c", ROOT / "constraints.txt"):
        print("The tested versions did not install, so trying the newest.", file=sys.stderr)
        if not succeeds(*install):
            sys.exit("The installation failed; pip's message is above.")
    stamp.touch()


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"drsim needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    arguments = sys.argv[1:] or ["--help"]
    if arguments[0] == "test":
        set_up("[test]")
        os.chdir(ROOT)
        command = [str(PYTHON), "-m", "pytest", "-q", "-nauto", "--maxprocesses=4"]
        command += ["--dist=worksteal"]  # or one worker is left with the slow tests at the end
        flags = [flag for flag in arguments[1:] if flag != "--all"]
        command += flags if "--all" in arguments else ["-m", "not slow", *flags]
    else:
        set_up("")
        command = [str(PYTHON), "-P", "-m", "drsim", *arguments]
    if os.name != "nt":
        os.execv(PYTHON, command)
    # Ctrl-C reaches the child too, which needs time to save its record.
    signal.signal(signal.SIGINT, lambda *_: None)
    sys.exit(subprocess.call(command))


if __name__ == "__main__":
    main()
