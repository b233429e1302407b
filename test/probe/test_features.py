import pytest

from celery_operator_probe.support.problems import Problems
from celery_operator_probe.upstream.feature import Features
from celery_operator_probe.upstream.names import MissingName, Name, Patch, View


class Library:
    _of_the_class = 1

    def __init__(self):
        self._of_an_instance = 2
        self.calls = 0

    def work(self, error=None):
        self.calls += 1
        if error:
            raise error
        return "theirs"


class LibraryView(View, of="test_features:Library", feature="transport"):
    work = Patch("work", "")


@pytest.mark.parametrize(
    ("path", "name", "missing"),
    [
        ("test_features:Library", Name("_of_the_class"), None),
        ("test_features:Library", Name("_of_an_instance"), None),
        ("test_features", Name("Library"), None),
        ("test_features:Library", Name("_gone", is_optional=True), None),
        ("test_features:Library", Name("_gone"), "test_features.Library._gone"),
        ("test_features:Gone", Name("work"), "test_features.Gone"),
        ("gone.module:Library", Name("work"), "gone.module.Library"),
    ],
)
def test_a_name_is_checked_without_an_instance(path, name, missing):
    view = type("Checked", (View,), {"name": name}, of=path, feature="transport")
    if missing is None:
        view.check()
    else:
        with pytest.raises(MissingName, match=f"^{missing}$"):
            view.check()


def fails_before(work):
    raise KeyError("a secret")


def fails_after(work):
    work()
    raise KeyError("a secret")


def loses_the_broker(work):
    raise ConnectionError


def patched(replacement):
    problems, library = Problems(), Library()
    features = Features(problems)
    features["transport"].broker_errors = (ConnectionError,)
    features["transport"].require(LibraryView)
    features["transport"].patch(LibraryView.work, library, replacement)
    return library, features, problems


@pytest.mark.parametrize(
    ("replacement", "outcome", "calls", "is_on"),
    [
        (lambda work: "ours", "ours", 0, True),
        (fails_before, "theirs", 1, False),
        (fails_after, "theirs", 1, False),
        (lambda work: work(ValueError()), ValueError, 1, True),
        (loses_the_broker, ConnectionError, 0, True),
    ],
)
def test_the_original_runs_at_most_once_and_only_our_errors_take_a_feature_out(
    replacement, outcome, calls, is_on, capfd
):
    library, features, problems = patched(replacement)
    try:
        result = library.work()
    except Exception as error:
        result = type(error)
    assert (result, library.calls, features["transport"].is_on) == (outcome, calls, is_on)
    failure = {"code": "HookFailed", "subject": "transport", "cause": "KeyError"}
    assert problems.report() == ([] if is_on else [failure])


def test_undo_takes_dependents_first_and_disarms_a_patch_that_celery_has_kept():
    library, features, problems = patched(lambda work: "ours")
    kept, order = library.work, []
    for name in ("transport", "recovery", "mingle", "drain"):
        features[name].on_undo(lambda name=name: order.append((name, library.work())))
    features["transport"].take_out(KeyError())
    assert features.undo_failed()
    assert order == [("mingle", "ours"), ("recovery", "ours"), ("transport", "ours")]
    assert (library.work(), kept()) == ("theirs", "theirs")
    assert library.work.__func__ is Library.work
    assert [problem["subject"] for problem in problems.report()] == ["transport"]


def test_a_patch_whose_names_were_not_checked_is_refused():
    with pytest.raises(AssertionError):
        Features(Problems())["transport"].patch(LibraryView.work, Library(), print)
