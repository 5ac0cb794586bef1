"""Each public function and class is documented in NumPy's style, and its example runs."""

import doctest
import inspect
import re

import pytest

import launch
import sigmaloop

PUBLIC = {name: getattr(sigmaloop, name) for name in sigmaloop.__all__}
PUBLIC |= {"launch.run": launch.run, "launch.campaign": launch.campaign}
METHODS = {
    f"{owner}.{name}": member
    for owner, cls in PUBLIC.items()
    if inspect.isclass(cls)
    for name, member in inspect.getmembers(cls, inspect.isroutine)
    if not name.startswith("_") and not inspect.ismethoddescriptor(member)
}


def section(thing, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?:\n\n|\Z)", inspect.getdoc(thing), re.M | re.S)
    return found[1] if found else ""


@pytest.mark.parametrize("name", PUBLIC | METHODS)
def test_every_parameter_and_result_is_described(name):
    thing = (PUBLIC | METHODS)[name]
    heads = re.findall(r"^\S[^:\n]*", section(thing, "Parameters"), re.M)
    described = {word for head in heads for word in re.findall(r"\w+", head)}
    if thing is sigmaloop.RunError:  # it takes what any exception takes
        assert not described
        return
    signature = inspect.signature(thing)
    assert described == signature.parameters.keys() - {"self"}
    returns = not inspect.isclass(thing) and signature.return_annotation is not None
    assert bool(section(thing, "Returns")) == returns


@pytest.mark.usefixtures("no_report", "no_workers")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert ">>>" in section(PUBLIC[name], "Examples")
    runner, report = doctest.DocTestRunner(), []
    for examples in doctest.DocTestFinder().find(PUBLIC[name], name, globs={}):
        runner.run(examples, out=report.append)
    assert runner.tries and not runner.failures, "".join(report)
