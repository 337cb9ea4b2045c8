"""Build the sdist and the wheel, and run the demo and the how-tos from an install."""

import os
import re
import subprocess
import sys
import zipfile
from itertools import groupby
from operator import itemgetter
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```(python|bash)\n(.*?)^```", re.MULTILINE | re.DOTALL)
SHELLS = {"python": [sys.executable, "-c"], "bash": ["bash", "-ec"]}


def run(*command: object, **options: object) -> str:
    words = list(map(str, command))
    done = subprocess.run(words, capture_output=True, text=True, **options)
    if done.returncode:
        raise SystemExit(f"{' '.join(words)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def build(folder: Path) -> Path:
    """The wheel is built from the sdist, so what it holds, both hold."""
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT)
    (wheel,) = folder.glob("*.whl")
    sources = {
        path.relative_to(ROOT).as_posix()
        for path in (ROOT / "spreg_ext").rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    if packed != sources:
        raise SystemExit(f"The wheel and the package differ: {packed ^ sources}")
    return wheel


def install(source: object, folder: Path) -> dict[str, str]:
    """Install into the folder, run the demo, and return the environment that did."""
    site = folder / "site-packages"
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, source)
    path = f"{site / 'bin'}{os.pathsep}{os.environ['PATH']}"
    env = {**os.environ, "PYTHONPATH": str(site), "PATH": path, "MPLBACKEND": "Agg"}
    where = "import spreg_ext; print(spreg_ext.__file__)"
    home = run(*SHELLS["python"], where, cwd=folder, env=env)
    if not Path(home.strip()).is_relative_to(site):
        raise SystemExit(f"The demo would run from {home}, not from the install.")
    if "Spillover" not in run("spreg-ext", "demo", cwd=folder, env=env):
        raise SystemExit(f"The demo from {source} printed no table of effects.")
    print(f"The demo runs from {source}")
    return env


def run_howtos(folder: Path, env: dict[str, str]) -> None:
    """Type each page into a shell and into Python, in an empty folder of its own."""
    for page in sorted((ROOT / "docs" / "howto").glob("*.md")):
        (empty := folder / page.stem).mkdir()
        blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
        for language, adjacent in groupby(blocks, itemgetter(0)):
            program = "".join(text for _, text in adjacent)
            run(*SHELLS[language], program, cwd=empty, env=env)
        print(f"{page.name} runs from the wheel")


def main() -> None:
    work = Path(sys.argv[1]).resolve()
    env = install(build(work / "dist"), work / "from-wheel")
    run_howtos(work / "from-wheel", env)
    install(f"git+{ROOT.as_uri()}", work / "from-git")


if __name__ == "__main__":
    main()
