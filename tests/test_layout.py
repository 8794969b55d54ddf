"""The package's imports run one way, counting those inside functions and for annotations."""

import ast
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import elratio as el

PACKAGE = Path(el.__file__).parent
#: Each imports only itself and those before it.
LAYERS = ["_support", "_core", "_display", "_data", "_settings", "_formula", "_design"]
LAYERS += ["_engine", "_inference", "_models", "batch", "datasets", "_deferred", "__init__"]
FILES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path
    for path in [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.pyi")]
}


def imports(module):
    package = f"elratio.{module}".rpartition(".")[0]
    for node in ast.walk(ast.parse(FILES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("elratio") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names if source.startswith("elratio") else []:
                own = f"{source}.{alias.name}"
                tried = (own, f"{own}.__init__", source, f"{source}.__init__")
                tried = (name.removeprefix("elratio.") for name in tried)
                yield next(name for name in tried if name in FILES)


GRAPH = {module: set(imports(module)) for module in FILES}


def test_no_imports_form_a_circle():
    TopologicalSorter(GRAPH).prepare()


def test_a_folder_imports_only_those_below_it():
    layer = {module: LAYERS.index(module.partition(".")[0]) for module in GRAPH}
    assert [(a, b) for a in GRAPH for b in GRAPH[a] if layer[b] > layer[a]] == []


def test_a_mean_does_not_wait_for_the_other_models():
    script = "import sys, elratio; elratio.mean([1, 2]); print('elratio._deferred' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_a_rust_folder_uses_only_those_below_it():
    order = "error parallel simd blocked linalg convergence roots search rows dual models"
    order = [
        *order.split(),
        "likelihood",
        "profile",
        "calibration",
        "survival",
        "ranks",
        "log_concave",
        "python",
    ]
    source = Path(__file__).parents[1] / "src"
    for path in set(source.rglob("*.rs")) - {source / "lib.rs"}:
        own = path.relative_to(source).parts[0].removesuffix(".rs")
        found = re.findall(r"crate::(?:(\w+)|\{(.*?)\})", path.read_text("utf-8"))
        used = set(re.findall(r"\w+", " ".join(map("".join, found))))
        assert used <= set(order[: order.index(own) + 1]), path


def test_no_folder_has_more_than_fifteen_files():
    sources = [*FILES.values(), *(Path(__file__).parents[1] / "src").rglob("*.rs")]
    assert max(Counter(path.parent for path in sources).values()) <= 15


def test_only_the_design_asks_for_an_option_by_name():
    """`by` and `strata` are left out, since `batch.mean` and `cox` have arguments so named."""
    names = {"sampling_weights", "clusters", "population_size", "block_length", "censoring"}
    for module, path in FILES.items():
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        texts = {node.value for node in nodes if isinstance(node, ast.Constant)}
        assert module.startswith("_design.") or texts.isdisjoint(names), module
