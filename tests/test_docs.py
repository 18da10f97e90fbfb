"""The manual against the code. Nothing is driven here; the tutorial has a test that runs it."""

import ast
import importlib.util
import re
import shlex
from pathlib import Path

import pytest
import typer.main
import yaml

import platoonlab
from orchestrator.scenario.key_table import key_reference
from orchestrator.scenario.loading import parse_assignments
from platoonlab.cli import app
from platoonlab.study.definition import load_study
from tests.conftest import CHECKOUT

README = CHECKOUT / "README.md"
PAGES = [README, *sorted((CHECKOUT / "docs").rglob("*.md"))]
FOLDERS = (
    "agents asn1 benchmarks configs docs examples netem orchestrator platoonbase platoonlab tests v2x .ci"
)
COMMANDS = typer.main.get_command(app).commands
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, *languages):
    return [text for language, text in FENCE.findall(page.read_text()) if language in languages]


def prose(page):
    return FENCE.sub("", page.read_text())


def spans(page):
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose(page))]


def shell_lines(page):
    """Each line of the shell examples, and each piece of code in the text."""
    script = "".join(blocks(page, "sh", "console")).replace("\\\n", " ")
    return [*script.splitlines(), *spans(page)]


def named(pattern, page):
    return {name for line in shell_lines(page) for name in re.findall(pattern, line)}


def command_lines(page):
    """The words after `platoonlab`, also behind a prompt, a pipe or `docker compose`. N is any number."""
    start = r"(?:^|[$|] |&& |exec orchestrator )platoonlab |run --rm --no-deps orchestrator "
    for rest in sorted(named(rf"(?:{start})((?:(?! && ).)+)", page)):
        yield ["1" if word == "N" else word for word in shlex.split(rest, comments=True)]


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Loads a scenario in a folder that has an empty file for each one that the keys name."""
    monkeypatch.chdir(tmp_path)

    def load(scenario, keys):
        for name in re.findall(r"[\w/-]+\.(?:py|csv|npy|asn|pcap|xodr|sumocfg)\b", str(keys)):
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).touch()
        if isinstance(keys, str):
            Path(scenario).write_text(keys)
            return platoonlab.load_scenario(scenario)
        is_ready = (CHECKOUT / "configs" / f"{scenario}.yaml").exists()
        return platoonlab.load_scenario(scenario if is_ready else "ring", keys)

    return load


def test_the_reference_of_keys_is_in_step_with_the_code():
    assert (CHECKOUT / "docs" / "scenario-keys.md").read_text() == key_reference(), "run `make docs`"


def test_every_key_is_described():
    assert "| None |" not in key_reference()


@pytest.mark.parametrize("page", [*PAGES, CHECKOUT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)$", prose(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page():
    readme = README.read_text()
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(CHECKOUT)})" not in readme] == []


def test_every_image_is_shown():
    manual = "".join(page.read_text() for page in PAGES)
    images = (CHECKOUT / "docs" / "images").iterdir()
    assert [image.name for image in images if f"images/{image.name})" not in manual] == []


def test_the_manual_shows_every_command():
    assert {words[0] for page in PAGES for words in command_lines(page)} >= set(COMMANDS)


@each_page
def test_command_lines_parse_and_set_keys_that_exist(page, load):
    for name, *arguments in command_lines(page):
        if name in ("--help", "--version"):
            continue
        assert name in COMMANDS
        if arguments:  # without any, the text only names the command
            given = COMMANDS[name].make_context(name, arguments).params
            load(given.get("scenario"), parse_assignments(given.get("assignments") or ()))
    for span in spans(page):
        if span.startswith("--set ") and "KEY" not in span:
            load("ring", parse_assignments(shlex.split(span)[1::2]))


@each_page
def test_flags_exist(page):
    flags = {flag for command in COMMANDS.values() for option in command.params for flag in option.opts}
    of_compose = {"--build"}
    assert named(r"^--[a-z-]+", page) - flags - of_compose == set()


@each_page
def test_yaml_examples_are_valid_scenarios_or_studies(page, load):
    for text in blocks(page, "yaml"):
        if {"vary", "contenders"}.isdisjoint(yaml.safe_load(text)):
            load("example.yaml", text)
            continue
        Path("study.yaml").write_text(text)
        study = load_study("study.yaml").study
        for keys in study.contenders.values():
            load(study.scenario, study.set | keys)
        for key, values in study.vary.items():
            for value in values:
                unlabelled = value["value"] if isinstance(value, dict) and "label" in value else value
                load(study.scenario, study.set | {key: unlabelled})


@each_page
def test_python_examples_compile_and_use_names_that_exist(page):
    examples = blocks(page, "python")
    for text in examples:
        compile(text, page.name, "exec")
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                exec(ast.unparse(node), {})
    used = re.findall(r"(?<![\w./])platoonlab\.([A-Za-z]\w*)", "\n".join([*examples, *spans(page)]))
    assert [name for name in used if not hasattr(platoonlab, name)] == []


@each_page
def test_make_targets_modules_and_paths_exist(page):
    targets = re.findall(r"^([\w-]+):", (CHECKOUT / "Makefile").read_text(), re.MULTILINE)
    assert named(r"^make ([\w-]+)", page) - set(targets) == set()
    modules = named(r"python -m ([\w.]+)", page) | named(r"^benchmarks\.\w+", page)
    assert [module for module in modules if not importlib.util.find_spec(module)] == []
    folders = "|".join(map(re.escape, FOLDERS.split()))
    paths = named(rf"(?<![\w./-])(?:{folders})/[\w./-]*", page)
    assert [path for path in paths if not (CHECKOUT / path).exists()] == []


def test_the_tests_that_the_manual_names_exist():
    files = list((CHECKOUT / "tests").rglob("test_*.py"))
    names = " ".join(
        name for file in files for name in (file.name, *re.findall(r"def test_\w+", file.read_text()))
    )
    assert [word for page in PAGES for word in named(r"pytest -k (\w+)", page) if word not in names] == []


def test_the_pages_that_the_source_names_exist():
    files = [file for folder in FOLDERS.split() for file in (CHECKOUT / folder).rglob("*")]
    missing = [
        (file.name, page)
        for file in (*files, *CHECKOUT.iterdir())
        if file.is_file()
        and file.suffix in (".py", ".js", ".html", ".yaml", ".yml", ".toml", ".asn", ".md", "")
        and not file.is_relative_to(CHECKOUT / "tests" / "stored")
        for page in re.findall(r"(?<![\w/])docs/[\w/-]+\.md", file.read_text(errors="replace"))
        if not (CHECKOUT / page).exists()
    ]
    assert missing == []
