"""The code of the README, the manual and the examples, run as a reader would."""

import re
import runpy
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from xglistin import simulate
from xglistin.cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|bash)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if BLOCK.search(page.read_text("utf8"))]


@pytest.fixture
def enter(request, tmp_path, monkeypatch):
    """Move to an empty folder, with the local samples if the code needs them."""

    def enter(code):
        if "datasets.fetch" in code or "XGLISTIN_DATA" in code:
            monkeypatch.setenv("XGLISTIN_DATA", str(request.getfixturevalue("shared").resolve()))
        monkeypatch.chdir(tmp_path)

    yield enter
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, enter):
    blocks, names = BLOCK.findall(page.read_text("utf8")), {}
    enter("".join(code for _, code in blocks))
    if page.name == "README.md":  # its chain begins with the reader's own file
        simulate.scene(fast=True).raw.glistin.to_netcdf("raw.nc")
    for language, code in blocks:
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        else:
            for program, *words in map(shlex.split, code.splitlines()):
                assert program == "xglistin"
                assert main(words) == 0


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda script: script.name)
def test_example(script, enter):
    enter(script.read_text("utf8"))
    runpy.run_path(str(script), run_name="__main__")
    assert plt.imread(f"{script.stem}.png").std() > 0.05
