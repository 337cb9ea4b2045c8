"""Execute the notebooks, each in an empty folder. `--store` saves their outputs."""

import argparse
import os
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[1]
ELECTION = "SPREG_EXT_ELECTION"


def run(path: Path, store: bool) -> None:
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        place = {"metadata": {"path": folder}}
        NotebookClient(notebook, resources=place, record_timing=False).execute()
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                raise SystemExit(f"{path.name} shows a warning:\n{output['text']}")
    if store:
        nbformat.write(notebook, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path)
    parser.add_argument("--store", action="store_true")
    arguments = parser.parse_args()
    os.environ.pop("MPLBACKEND", None)  # only the kernel's own shows pictures
    if (beside := ROOT.parent / "shared" / "data" / "election").is_dir():
        os.environ.setdefault(ELECTION, str(beside))
    for path in arguments.notebooks or sorted((ROOT / "notebooks").glob("*.ipynb")):
        if path.stem == "election" and ELECTION not in os.environ:
            print(f"{path.name}: skipped; set {ELECTION} to the folder of its data")
            continue
        start = time.perf_counter()
        run(path, arguments.store)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
