"""The probe reaches a pod as a ConfigMap, whose keys are its paths with "." for "/"."""

from pathlib import Path

import celery_operator_probe

FOLDER = Path(celery_operator_probe.__file__).parent.parent


def test_no_two_files_share_a_key():
    keys = [".".join(path.relative_to(FOLDER).parts) for path in FOLDER.rglob("*")]
    assert len(set(keys)) == len(keys)


def test_each_folder_is_a_package():
    """The import contracts would not see what is in any other."""
    for path in FOLDER.rglob("*.py"):
        assert path.with_name("__init__.py").exists()
