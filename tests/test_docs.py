"""The manual's examples run, and its tables name what exists."""

import dataclasses
import doctest
import importlib
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
import typer

import mfseg
from mfseg.baselines.methods import BASELINES
from mfseg.cli import main
from mfseg.cli.commands import app
from mfseg.settings import MODELS

ROOT = Path(__file__).resolve().parents[1]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def examples(page):
    return re.findall(r"^```(python|console|json)\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)


def run_command(monkeypatch, line):
    monkeypatch.setattr(sys, "argv", shlex.split(line))
    with pytest.raises(SystemExit) as ending:
        main()
    assert ending.value.code == 0, line


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)])
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    scope = {}
    for language, code in examples(page):
        if language == "python":
            exec(code, scope)
        elif language == "json":
            Path("example.json").write_text(code)
            assert mfseg.load_settings("example.json") != mfseg.Settings()
        else:
            for line in code.splitlines():
                run_command(monkeypatch, line.removeprefix("$ "))


def test_links_lead_somewhere():
    links = [(path, link) for page, path in PAGES.items() for link in re.findall(r"\]\((?!http)([^)#]+)", text(page))]
    assert len(links) > 10
    assert [link for path, link in links if not (path.parent / link).exists()] == []


def quoted(*pages):
    """The names that stand in backticks, without their arguments."""
    return {name for page in pages for name in re.findall(r"`(?:mfseg\.)?([\w+-]+)[^`]*`", text(page))}


def test_everything_public_is_documented():
    for name, default in dataclasses.asdict(mfseg.Settings()).items():
        assert f"| `{name}` | {default} |" in text("settings.md")
    assert set(MODELS) <= quoted("settings.md")
    assert set(BASELINES) <= quoted("method.md")
    assert set(mfseg.__all__) <= quoted("reference.md")
    options = [one for command in typer.main.get_command(app).commands.values() for one in command.params]
    flags = [one.opts for one in options if one.opts[0].startswith("-") and not hasattr(mfseg.Settings, one.name)]
    documented = quoted(*PAGES)
    assert [names for names in flags if documented.isdisjoint(names)] == []


def test_the_notices_in_the_manual_are_those_in_the_source():
    sources = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "src").rglob("*.py"))
    raised = set(re.findall(r'Notice\(\s*"([a-z0-9-]+)"', sources))
    listed = set(re.findall(r"^\| `([a-z0-9-]+)` \|", text("notices.md"), re.MULTILINE))
    assert raised <= listed
    assert [code for code in listed if f'"{code}"' not in sources] == []


@pytest.mark.parametrize("name", mfseg.__all__)
def test_each_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(getattr(mfseg, name).__doc__, {}, name, None, None)
    assert test.examples
    assert not doctest.DocTestRunner().run(test).failed


def test_help_on_segment_lists_the_settings():
    lines = {line.split(" :")[0].strip() for line in mfseg.segment.__doc__.splitlines()}
    assert set(dataclasses.asdict(mfseg.Settings())) <= lines


def test_the_tables_benchmark_scores_another_tools_labels(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    monkeypatch.chdir(tmp_path)
    tables = importlib.import_module("tables")
    tables.write_scenes(Path("scenes"), 1)
    run_command(monkeypatch, "mfseg segment scenes -o theirs --n-iter 300")
    record = tables.run_scene("k2", 0, {"other": Path("theirs")})
    rows = {name: cells for name, *cells in tables.score_rows("k2", [record])}
    assert rows["other"] == rows["auto"]
    assert "SAM (quoted, not run)" in rows
