"""What the README and the manual tell a reader to type."""

import ast
import shutil
import tomllib

import numpy as np
import pytest
from scipy import io

from sigmaloop import Scenario
from tests.docs.pages import PAGES, ROOT, blocks, commands, execute

ENDLESS = {"--watch", "view"}  # they serve a page
TABLES = [
    pytest.param(text, id=f"{page.name} {number}")
    for page in PAGES
    for number, (language, text) in enumerate(blocks(page))
    if language == "toml"
]


@pytest.mark.parametrize("text", TABLES)
def test_toml_parses_and_a_whole_scenario_loads(text, tmp_path):
    if "plant" not in tomllib.loads(text):
        return
    io.savemat(tmp_path / "model.mat", {"A": -np.eye(2), "B2": np.eye(2), "C2": np.eye(2)})
    (tmp_path / "shown.toml").write_text(text, encoding="utf-8")
    plugins = sorted((ROOT / "examples" / "plugins").glob("*.py"))
    Scenario.load(tmp_path / "shown.toml", plugins=plugins)


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_python_blocks_run(page, tmp_path):
    program = "\n".join(text for language, text in blocks(ROOT / page) if language == "python")
    assert program
    done = execute(["python", "-c", program], tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/scenarios.md"])
def test_commands_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    script = "\n".join(text for language, text in blocks(ROOT / page) if language == "sh")
    lines = [each for each in commands(script) if each[0] == "sigmaloop" and not {*each} & ENDLESS]
    assert lines
    for words in lines:
        done = execute(words, tmp_path)
        assert done.returncode == 0, (words, done.stderr)


@pytest.mark.parametrize("script", sorted(ROOT.glob("benchmarks/*.py")), ids=lambda path: path.name)
def test_a_benchmark_finds_what_it_imports_from_the_product(script):
    """The manual's figures come from these scripts, and nothing else runs them."""
    for node in ast.walk(ast.parse(script.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and (ROOT / node.module.split(".")[0]).is_dir():
            module = __import__(node.module, fromlist=[each.name for each in node.names])
            assert [each.name for each in node.names if not hasattr(module, each.name)] == []
