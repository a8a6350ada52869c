import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sc_eqvar as eq
from sc_eqvar._runtime import jit

PACKAGE = Path(eq.__file__).parent
# Each may import only from those before it.
LAYERS = ["_runtime", "_arguments", "dag", "_stats", "_data", "_states", "_compare", "_latent", "_store", "_scan"]
LAYERS += ["_findings", "_networks", "_replication", "tl", "get", "pl", "_report", "io", "datasets", "_cli"]


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level in (0, len(path.relative_to(PACKAGE).parts)):
            names = [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]
            yield from (name for name in names if node.level or name not in sys.stdlib_module_names)  # not our `io`


def test_imports_run_one_way():
    for path in PACKAGE.rglob("*.py"):
        layer, imports = path.relative_to(PACKAGE).parts[0].removesuffix(".py"), set(imported_by(path))
        if layer not in ("__init__", "__main__"):
            assert not imports & set(LAYERS[LAYERS.index(layer) + 1 if layer in LAYERS else 0 :]), path
        assert layer != "dag" or not imports & {"anndata", "pandas"}, path


def test_no_two_classes_share_a_name():
    texts = (path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    names = [name for text in texts for name in re.findall(r"(?m)^class (\w+)", text)]
    assert len(names) == len(set(names))


def test_dag_has_one_door_and_needs_no_tables():
    for path in PACKAGE.rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        if path.relative_to(PACKAGE).parts[0] == "dag":
            assert set(re.findall(r"_arguments\.(\w+)", text)) <= {"checks"}, path
        else:
            assert set(re.findall(r"\bdag(?:\.| import )(_\w+)", text)) <= {"_internal"}, path


def test_editing_a_part_of_a_kernel_compiles_it_again(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "sc_eqvar", ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "entry.py").write_text(
        "from ._runtime.jit import kernel\nfrom .part import part\n@kernel\ndef entry(): return part()"
    )
    for number in ("1", "20"):
        (copy / "part.py").write_text(f"from ._runtime.jit import inlined\n@inlined\ndef part(): return {number}")
        program = "from sc_eqvar.entry import entry; print(entry())"
        assert subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True).strip() == number


def test_importing_is_light():
    program = "import sys, sc_eqvar; print(*{'numba', 'matplotlib', 'scanpy', 'pandas'} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", program]).strip()


@pytest.mark.slow
def test_it_runs_with_nowhere_to_cache_and_announces_compilation(tmp_path):
    """Files stand where the cache's folders would go, which stops root too."""
    copy = shutil.copytree(PACKAGE, tmp_path / "sc_eqvar", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [copy, *(path for path in copy.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
    program = (
        "import sc_eqvar as eq; eq.tl; print(eq.__file__, len(eq.dag.iterative_top_down(eq.dag.simulate(50, 4).X)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout.split() == [str(copy / "__init__.py"), "4"], done.stderr
    assert "Compiling" in done.stderr
    assert not list(tmp_path.rglob("*.nbi"))


# What a later numba might do. Its own modules are loaded first, since today's still use these parts.
OTHER_NUMBAS = {
    "an option is gone": """
from numba.core.cpu import CPUTargetOptions
delattr(next(base for base in CPUTargetOptions.__mro__ if "_nrt" in vars(base)), "_nrt")
""",
    "only the public parts are left": """
import numba.core
del numba.core.event
sys.modules["numba.core.event"] = None
njit = numba.njit
def public_njit(function=None, **options):
    assert set(options) <= {"cache", "error_model", "fastmath", "nogil"}, options
    return njit(**options) if function is None else lambda *arguments: njit(function)(*arguments)
numba.njit = public_njit
""",
}


@pytest.mark.parametrize("change", OTHER_NUMBAS)
def test_kernels_do_without_numbas_private_parts(change, tmp_path):
    program = f"""
import sys, numba
numba.njit(lambda: 0)()
{OTHER_NUMBAS[change]}
import sc_eqvar as eq
from sc_eqvar._runtime import jit
print("_nrt" in jit._OPTIONS, *eq.dag.iterative_top_down(eq.dag.simulate(200, 8, rng=0).X))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=PACKAGE.parent, env=environment, capture_output=True, text=True
    )
    order = eq.dag.iterative_top_down(eq.dag.simulate(200, 8, rng=0).X)
    assert done.stdout.split() == ["False", *map(str, order)], done.stderr


def test_this_numba_has_the_options_that_make_kernels_fast():
    """Losing one changes no result, so nothing else would show it."""
    assert {"_nrt", "no_cfunc_wrapper", "no_cpython_wrapper", "forceinline"} <= set(jit._INLINED_OPTIONS)


def test_tests_import_nothing_from_other_tests_or_from_benchmarks():
    for path in Path(__file__).parent.rglob("*.py"):
        assert not re.findall(
            r"(?m)^\s*(?:from|import) (?:benchmarks|tests\S*\.test_)", path.read_text(encoding="utf-8")
        ), path
