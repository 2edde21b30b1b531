"""Commands that install what is missing. pylina is on no registry, so they name its dependencies, never pylina."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib import metadata


def extra_command(extra: str) -> str:
    """The command that installs the packages of one of pylina's extras."""
    try:
        declared = metadata.requires("pylina") or []
    except metadata.PackageNotFoundError:
        return f"{command(['pip', 'install', f'.[{extra}]'])} in pylina's checkout"
    wanted = [line.split(";")[0].strip() for line in declared if re.search(f"""extra == ["']{extra}["']""", line)]
    return command([sys.executable, "-m", "pip", "install", *wanted])


def command(words: list[str]) -> str:
    """As the user's shell needs it. Windows knows only double quotes, and takes < and > for redirections."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(word if re.fullmatch(r"[\w.:\\/-]+", word) else f'"{word}"' for word in words)


def rscript() -> str | None:
    """That of R_HOME, which rpy2 prefers too, or else that on the PATH."""
    home = os.environ.get("R_HOME")
    return shutil.which(os.path.join(home, "bin", "Rscript") if home else "Rscript")


def ask_r(expression: str) -> str | None:
    """What a separate R prints for an expression of ours; None if there is no R, or it fails."""
    if (program := rscript()) is None:
        return None
    try:
        done = subprocess.run([program, "-e", f"cat({expression})"], capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return done.stdout.strip().rsplit("\n", 1)[-1] if done.returncode == 0 else None


def r_extra(r_version: str) -> str:
    """The extra whose rpy2 works with this version of R."""
    return "r" if tuple(int(part) for part in r_version.split(".")[:2]) >= (4, 5) else "r-legacy"


def r_command() -> str:
    """How to install R on this system."""
    if shutil.which("apt-get"):
        return "sudo apt-get install r-base-core r-base-dev r-cran-lavaan"
    return "brew install r" if sys.platform == "darwin" else "install R from https://www.r-project.org"


def lavaan_command() -> str:
    """How to install lavaan. apt's package serves only the system's own R."""
    if shutil.which("apt-get") and os.environ.get("R_HOME", "/usr/lib/R") == "/usr/lib/R":
        return "sudo apt-get install r-cran-lavaan"
    return command([rscript() or "Rscript", "-e", "chooseCRANmirror(ind = 1); install.packages('lavaan')"])
