import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from qite_cirq.cli.main import main
from qite_cirq.cli.parser import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SCRIPTS = [path for path in sorted(ROOT.glob("examples/*.py")) if path.name != "plotting.py"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_in_the_docs_runs(page, folder):
    names = {}
    for block in blocks(page, "python"):
        assert not re.search(r"qite_cirq\.\w+ import|qite_compile", block), "the docs use the public names only"
        exec(block, names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_in_the_docs_run(page, folder):
    text = "".join(blocks(page, "sh")).replace("\\\n", " ")
    for line in re.findall(r"(?:^|bin/)qite (.*)", text, re.MULTILINE):
        arguments = shlex.split(line, comments=True)
        if arguments[0] == "sweep":  # The sweep's own tests run its example, and start its cluster.
            assert build_parser().parse_args(arguments).out
        else:
            assert main(arguments) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/(\w+)\.md", PAGES[0].read_text(encoding="utf-8")))
    assert listed == {page.stem for page in PAGES[1:]} - {"index", "reference"}


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_examples_run(script, folder, monkeypatch, capsys):
    monkeypatch.syspath_prepend(folder / "examples")
    figure = script.name.startswith("figure")
    monkeypatch.setattr(sys, "argv", [script.name, "--quick", *["--out", "plots"] * figure])
    runpy.run_path(str(folder / "examples" / script.name), run_name="__main__")
    assert capsys.readouterr().out
    assert not figure or (folder / "plots" / f"{script.stem}.png").exists()
