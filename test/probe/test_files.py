import ast
from pathlib import Path

import celery_operator_probe
from celery_operator_probe import contract

PACKAGE = Path(celery_operator_probe.__file__).parent


def test_each_folder_is_a_package():
    """The import contracts would not see what is in any other."""
    for path in PACKAGE.rglob("*.py"):
        assert path.with_name("__init__.py").exists()


def test_the_entry_point_spells_the_contracts_names():
    tree = ast.parse((PACKAGE / "__init__.py").read_text())
    texts = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
    names = "CONFIG_VARIABLE RUN_DIRECTORY RUN_DIRECTORY_VARIABLE LOADING_FILE WORKER_PID_FILE"
    assert {getattr(contract, name) for name in names.split()} <= texts


def test_no_private_name_passes_the_linter_as_text():
    """It sees `channel._name`, and not `getattr(channel, "_name")` or an import of `_name`."""
    found = []
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("upstream/*")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "").endswith("attr"):
                found += [each.value for each in node.args[1:2] if isinstance(each, ast.Constant)]
            elif isinstance(node, ast.ImportFrom):
                found += [each.name for each in node.names]
    assert len(found) > 100
    assert [name for name in found if name.startswith("_") and not name.endswith("__")] == []
