"""Build the sdist and the wheel, and run the demo from the wheel and from git."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def python(*arguments: object, **options: object) -> str:
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def build(folder: Path) -> Path:
    """The wheel is built from the sdist, so what it holds, both hold."""
    python("-m", "build", "--outdir", folder, ROOT)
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


def run_demo(source: object, folder: Path) -> None:
    site = folder / "site-packages"
    python("-m", "pip", "install", "--no-deps", "--target", site, source)
    away = {"cwd": folder, "env": {**os.environ, "PYTHONPATH": str(site)}}
    home = python("-c", "import spreg_ext; print(spreg_ext.__file__)", **away)
    if not Path(home.strip()).is_relative_to(site):
        raise SystemExit(f"The demo would run from {home}, not from the install.")
    if python("-m", "spreg_ext", "demo", **away).count("END OF REPORT") != 3:
        raise SystemExit(f"The demo from {source} did not print three summaries.")
    print(f"The demo runs from {source}")


def main() -> None:
    work = Path(sys.argv[1]).resolve()
    run_demo(build(work / "dist"), work / "from-wheel")
    run_demo(f"git+{ROOT.as_uri()}", work / "from-git")


if __name__ == "__main__":
    main()
