"""Every example in the README and the manual runs, and prints what a how-to quotes."""

import re
import shlex
from pathlib import Path

import matplotlib
import pytest
from click.testing import CliRunner

from spreg_ext.cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|bash)\n(.*?)^```", re.MULTILINE | re.DOTALL)
QUOTED = re.compile(r"^```text\n(.*?)^```", re.MULTILINE | re.DOTALL)


def examples(page):
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            yield text
            continue
        for line in text.replace("\\\n", " ").splitlines():
            if line.startswith("spreg-ext "):
                yield shlex.split(line, comments=True)[1:]


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("**/*.md"))]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(examples(page))],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    matplotlib.use("Agg")
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    namespace, printed = {"__name__": "example"}, []
    for example in examples(page):
        if isinstance(example, str):
            exec(compile(example, page.name, "exec"), namespace)
            pyplot.close("all")
            printed += capsys.readouterr().out.split()
        else:
            result = CliRunner().invoke(main, example)
            assert result.exit_code == 0, f"{example}: {result.output}"
            printed += result.output.split()
    if page.parent.name == "howto":
        for quoted in QUOTED.findall(page.read_text(encoding="utf-8")):
            assert " ".join(quoted.split()) in " ".join(printed)
