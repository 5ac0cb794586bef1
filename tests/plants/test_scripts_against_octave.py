"""Generated scripts: each variable is what Octave makes of it, or else is not known."""

import shutil
import subprocess
from pathlib import Path
from random import Random

import numpy as np
import pytest

from sigmaloop import InputError
from sigmaloop.plant.files.script import parse_script

NAMES = ["A", "B", "C", "k", "end_time", "m.A"]
START = "A = [0.5 2; 3 -1]; B = [1; 2]; C = [4 5]; k = 2; end_time = 1; m.A = [1 2; 3 5];\n"
FORMULAS = [
    "{f} + {f}", "{f} -{f}", "{f}*{f}", "{f} / {f}", "{f} \\ {f}", "{f}.*{f}", "{f}./{f}", "-{f}",
    "{f}^2", "{f}^-1", "{f}.^2'", "2^-{f}", "{f}'", "{f}.'", "({f})", "[{f} {f}]", "[{f} -{f}]",
    "[{f} - {f}]", "[{f}, ...\n {f}]", "[{f}; {f}]", "[{f} % a note\n {f}]", "[{f}' {f}']",
    "[{f} ({f})]", "inv({f})", "eye(size({f}))", "ones(size({f}, 1), 2)", "diag({f})", "abs({f})",
    "sqrt({f})", "blkdiag({f}, {f})", "length({f})", "numel({f})", "{v}(1)", "{v}(end)", "{v}(:)",
    "{v}(:, 1)", "{v}(end, :)", "{v}([2 1])", "{v}([1; 2])", "{v}(1:2, end)", "{v}({v} > 0)",
    "1:{f}", "3:-1:{f}", "[1 -2; 3 4]", "[1 - 2, 3]", "[1e1,.5;2.,1d0]", "[1 -...\n2]", "{f}--{f}",
    "max({f})", "({v} = {f})", "{f} > 1", "pi", "2i", "zeros([], 1)", "[[] {f}]",
]  # fmt: skip
STATEMENTS = [
    *["{v} = {f}"] * 12, "{v}(1) = {f}", "{v}(end, :) = {f}", "{v}(:) = {f}", "{v}(:, 1) = []",
    "{v}(3, 3) = 1", "{v}({v} == 2) = 7", "{v}([true true]) = 9", "{v} += 1", "{v} .*= 2", "{v}++",
    "--{v}", "x = {v}++ + 1", "x = {v} = 3", "[{v}, x] = size({f})", "[x, {v}] = deal(1, 2)",
    "[x, {v}] = eig({f})", "{v} = 'text'", "{v}", "{v}'", "{v} '", "{v} -1", "m = struct('A', 4)",
    "m.('A') = 6", "m(1).A = 8", "x = 'it''s; {v} = 9 %'", 'x = "say ""; {v} = 9"',
    "x = [k' 'a;b']", "x = {{1, 'end'; {f}, 2}}", "disp '; {v} = 9'", "disp {v}=9", "format long",
    "y.end = 1", "% {v} = 9\n{s}", "\n%{{\n{v} = 9\n%{{\n%}}\n{v} = 8\n%}}\n{s}", "# it's\n{s}",
    "x = 1 + ... ; {v} = 9\n 2", "eval('{v} = 9;')", "feval('eval', '{v} = 9;')", "clear B",
    "clear -x A C m k", "if {c}, {s}; end", "if {c}\n{s}\nelse\n{s}\nendif", "if ({c}) {s}; end",
    "if {c}, {s}; else if {c}, {s}; end, {s}; end", "if {c}, {s}; elseif {c}, {s}, end",
    "for x = 1:2, {s}; end", "for k = 3:4, end", "for (k = 5), {s}; end", "x = 1 %{{\n{s}",
    "while 1, {s}; break; end", "do {s}; until 1", "try, {s}; catch, end", "x = @(A) A + 1",
    "switch k, case {{1, 2}}, {s}; otherwise, {s}; end", "try, error('x'); {s}; catch x, {s}; end",
    "if {c}, return, end", "unwind_protect, {s}; unwind_protect_cleanup, {s}; end_unwind_protect",
    "\nfunction r = f(A), A = 9; r = A; end\n",
]  # fmt: skip
DRIVER = r"""
warning('off', 'all');
function show(file)
  try, evalc(sprintf('source %%s', file)); catch, printf('failed\n'); return; end
  for name = {%s}
    try, v = eval(name{1}); catch, v = 'none'; end
    if isa(v, 'double') && isreal(v), printf('%%.17g ', size(v), full(v)); end
    printf('|');
  end
  printf('\n');
end
for index = 0:%d, show(sprintf('s%%d.m', index)); end
"""


class Filler(dict):
    def __init__(self, draw, depth):
        self.draw, self.depth = draw, depth

    def __missing__(self, key):
        draw, deeper = self.draw, Filler(self.draw, self.depth + 1)
        if key == "f" and draw.random() < 0.9 / self.depth:
            return draw.choice(FORMULAS).format_map(deeper)
        if key == "s":
            return draw.choice(STATEMENTS[: 12 if self.depth > 2 else None]).format_map(deeper)
        return draw.choice({"v": NAMES, "c": ["0", "1", "k == 2"], "f": [*NAMES, "2", "0.5"]}[key])


def script_of(seed):
    draw = Random(seed)
    lines = (Filler(draw, 0)["s"] + draw.choice([";\n", "\n", "; ", ", "]) for _ in range(3))
    return START + "".join(lines) + "\n"


def known_of(text):
    try:
        variables = parse_script(text, Path("s.m"), "file").variables
    except InputError:
        return {}
    return {name: each for name, each in variables.items() if isinstance(each, np.ndarray)}


def compared(seeds, folder):
    """The scripts that Octave ran, its variables, and those that we read."""
    for index, seed in enumerate(seeds):
        (folder / f"s{index}.m").write_text(script_of(seed))
    (folder / "driver.m").write_text(DRIVER % (", ".join(map(repr, NAMES)), len(seeds) - 1))
    octave = ["octave-cli", "--quiet", "--norc", "driver.m"]
    printed = subprocess.run(octave, cwd=folder, capture_output=True, text=True, check=False).stdout
    ran, theirs, ours, wrong = 0, 0, 0, []
    for seed, line in zip(seeds, printed.splitlines(), strict=True):
        if line == "failed":
            continue
        ran, known = ran + 1, known_of(script_of(seed))
        for name, words in zip(NAMES, line.split("|"), strict=False):
            theirs, ours = theirs + bool(words), ours + (name in known)
            if name in known and not is_same(known[name], np.array(words.split(), float)):
                wrong.append(f"{name} of {script_of(seed)[len(START) :]!r}: {words}")
    assert not wrong, "\n".join(wrong[:10])
    return ran, theirs, ours


def is_same(matrix, numbers):
    flat = np.concatenate([matrix.shape, matrix.ravel("F")])
    return flat.shape == numbers.shape and np.allclose(flat, numbers, 1e-9, 1e-9)


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
def test_each_variable_is_octaves_or_unknown(tmp_path):
    ran, theirs, ours = compared(range(600), tmp_path)
    assert ran > 200
    assert ours > theirs / 2  # refusing everything would pass too


def damaged(seed):
    draw, text = Random(seed), list(script_of(seed))
    for _ in range(3):
        at = draw.randrange(len(START), len(text))
        text[at : at + draw.randrange(2)] = draw.choice([*"'\"()[]{}=.,;:%\n ", "end", "..."])
    return "".join(text)


def test_no_damage_to_a_script_gets_past_the_reader_as_a_traceback():
    assert 60 < sum(bool(known_of(damaged(seed))) for seed in range(600)) < 540
