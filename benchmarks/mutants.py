"""Do the tests notice a fault? python -m benchmarks.mutants [FILE_OR_FOLDER ...] [--sample N]

Each mutant changes one operator, number or condition in one function. It meets the quick tests that
reach its line, the quickest first, in a copy of this process. So a test that only starts other
processes kills none. It needs `pip install coverage`.
"""

import argparse
import ast
import contextlib
import copy
import gc
import json
import os
import random
import signal
import sys
import time
from pathlib import Path
from types import CodeType, FunctionType

import coverage
import pytest
from _pytest.runner import runtestprotocol

ROOT = Path(__file__).parents[1]
CORE = [
    "sigmaloop/defender", "sigmaloop/link", "sigmaloop/theory/covariance.py",
    "sigmaloop/analysis/headline.py", "sigmaloop/analysis/threats/threat.py",
    "nodes/monitor/verdict.py", "nodes/monitor/recording/catch.py", "nodes/roles/handshake.py",
]  # fmt: skip
PAIRS = [
    (ast.Add, ast.Sub), (ast.Mult, ast.Div), (ast.BitAnd, ast.BitOr), (ast.And, ast.Or),
    (ast.Lt, ast.LtE), (ast.Gt, ast.GtE), (ast.Eq, ast.NotEq), (ast.Is, ast.IsNot),
]  # fmt: skip
OPPOSITE = dict(PAIRS) | {b: a for a, b in PAIRS}
_UNTRIED = "it could not be implanted"
CALLS = {"any": "all", "min": "max", "minimum": "maximum", "fmin": "fmax"}
CALLS |= {b: a for a, b in CALLS.items()}


def mutated(node):
    """The node with one fault, or None."""
    node = copy.copy(node)
    match node:
        case ast.BinOp() | ast.BoolOp() | ast.AugAssign() if type(node.op) in OPPOSITE:
            node.op = OPPOSITE[type(node.op)]()
        case ast.Compare(ops=[first, *rest]) if type(first) in OPPOSITE:
            node.ops = [OPPOSITE[type(first)](), *rest]
        case ast.UnaryOp(op=ast.Not() | ast.Invert() | ast.USub()):
            return node.operand
        case ast.Constant(value=bool()):
            node.value = not node.value
        case ast.Constant(value=int() | float()):
            node.value += 1
        case ast.Attribute() if node.attr in CALLS:
            node.attr = CALLS[node.attr]
        case ast.Name() if node.id in CALLS:
            node.id = CALLS[node.id]
        case _:
            return None
    return node


def mutants_of(path):
    """Each as its name, followed by the arguments of `implant`."""
    tree = ast.parse(path.read_text())
    classes = [each.body for each in tree.body if isinstance(each, ast.ClassDef)]
    functions = [each for body in (tree.body, *classes) for each in body]
    for function in (each for each in functions if isinstance(each, ast.FunctionDef)):
        first = min(each.lineno for each in (function, *function.decorator_list))
        for statement in function.body:
            hints = {id(part) for each in ast.walk(statement) for part in _annotation(each)}
            for node in ast.walk(statement):
                if id(node) not in hints and (new := mutated(node)):
                    change = f"{ast.unparse(node):.60}  →  {ast.unparse(new):.60}"
                    name = f"{path.relative_to(ROOT)}:{node.lineno}:{node.col_offset}  {change}"
                    yield name, path, first, node, new, tree


def _annotation(node):
    return ast.walk(hint) if (hint := getattr(node, "annotation", None)) else ()


def live_functions():
    gc.unfreeze()  # the tests freeze their objects, which hides them from `get_objects`
    found = {}
    for each in gc.get_objects():
        if type(each) is FunctionType:
            code = each.__code__
            found.setdefault((code.co_filename, code.co_qualname), []).append(each)
    gc.freeze()
    return found


def implant(live, path, first, node, new, tree):
    """Give the live function its mutant's code."""

    class Swap(ast.NodeTransformer):
        def visit(self, each):
            return new if each is node else self.generic_visit(each)

    def codes(code):
        for each in code.co_consts:
            if isinstance(each, CodeType):
                yield each
                yield from codes(each)

    module = compile(Swap().visit(tree), str(path), "exec")
    code = next(each for each in codes(module) if each.co_firstlineno == first)
    for each in live[str(path), code.co_qualname]:
        each.__code__ = code


def forked(jobs, work):
    """Each job with what `work` gives for it, or None if that died. One runs on each core."""
    jobs, running = iter(jobs), {}
    while True:
        while len(running) < os.cpu_count() and (job := next(jobs, None)) is not None:
            answer = os.fdopen(os.memfd_create("answer"), "w+")
            if not (child := os.fork()):
                with contextlib.suppress(BaseException), answer:
                    os.setpgid(0, 0)
                    json.dump(work(job), answer)
                os._exit(0)
            running[child] = job, answer
        if not running:
            return
        child, _ = os.wait()
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child, signal.SIGKILL)  # whatever a failed test left running
        job, answer = running.pop(child)
        with answer:
            answer.seek(0)
            yield job, json.loads(answer.read() or "null")


def passes(item, following):
    return not any(each.failed for each in runtestprotocol(item, log=False, nextitem=following))


class Hunt:
    def __init__(self, options, files):
        self.options, self.files = options, files

    def reach(self, items):
        """Each test's seconds, and the lines that it runs."""
        tracer, found = coverage.Coverage(data_file=None, include=list(map(str, self.files))), {}
        tracer.set_option("run:disable_warnings", ["no-data-collected"])
        tracer.start()
        for item, following in zip(items, [*items[1:], None], strict=True):
            tracer.switch_context(item.nodeid)
            began = time.monotonic()
            if passes(item, following):
                found[item.nodeid] = {"seconds": time.monotonic() - began, "lines": []}
        tracer.stop()
        for file in map(str, self.files):
            for line, tests in tracer.get_data().contexts_by_lineno(file).items():
                for test in found.keys() & tests:
                    found[test]["lines"].append(f"{file}:{line}")
        return found

    def killer(self, mutant):
        """The test that fails, or "" if none does within the budget."""
        _, path, _, node, *_ = mutant
        lines = {f"{path}:{line}" for line in range(node.lineno, node.end_lineno + 1)}
        tests = [name for name, each in self.reached.items() if lines & each["lines"]]
        # Tests of the same name as the file are the likeliest killers.
        tests.sort(key=lambda name: self.reached[name]["seconds"] / (1 + 9 * (path.stem in name)))
        items, end = [self.items[name] for name in tests], time.monotonic() + self.options.budget
        try:
            implant(self.live, *mutant[1:])
        except Exception:
            return _UNTRIED
        for item, following in zip(items, [*items[1:], None], strict=False):
            signal.alarm(10 + int(10 * self.reached[item.nodeid]["seconds"]))  # it may never end
            if not passes(item, following):
                return item.nodeid
            if time.monotonic() > end:
                break
        return ""

    def pytest_runtestloop(self, session):
        options, self.items = self.options, {item.nodeid: item for item in session.items}
        mutants = [each for path in self.files for each in mutants_of(path)]
        mutants = [each for each in mutants if not options.only or each[0] in options.only]
        mutants = random.Random(0).sample(mutants, min(options.sample, len(mutants)))
        for path in self.files:
            __import__(".".join(path.relative_to(ROOT).with_suffix("").parts))
        keep = options.keep
        known = json.loads(keep.read_text()) if keep and keep.exists() else {}
        by_file = {}
        for item in (each for each in session.items if each.nodeid not in known):
            by_file.setdefault(item.path, []).append(item)
        for _, found in forked(by_file.values(), self.reach):
            known |= found
        if keep:
            keep.write_text(json.dumps(known))
        self.reached = {
            name: each | {"lines": set(each["lines"])}
            for name, each in known.items()
            if name in self.items
        }
        self.live, survivors = live_functions(), 0
        for (name, *_), killer in forked(mutants, self.killer):
            assert killer != _UNTRIED, f"{name}: {killer}"
            if killer == "":
                survivors += 1
                print(name, flush=True)
        print(f"{survivors} of {len(mutants)} survive")
        return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("paths", nargs="*", default=CORE, help="default: the filter, codes, response and verdicts")
    add("--sample", type=int, default=sys.maxsize, help="so many mutants, drawn by a fixed seed")
    add("--budget", type=float, default=20, help="seconds of tests that a mutant must outlast")
    add("--only", type=lambda name: Path(name).read_text().splitlines(), help="earlier survivors")
    add("--keep", type=Path, help="a file of the lines that each test runs, until they move")
    options = parser.parse_args()
    paths = [ROOT / each for each in options.paths]
    files = [file for path in paths for file in sorted(path.rglob("*.py")) or [path]]
    arguments = ["-q", "--tb=no", "-m", "not slow and not docker", "-p", "no:cacheprovider"]
    pytest.main(arguments, plugins=[Hunt(options, files)])


if __name__ == "__main__":
    main()
