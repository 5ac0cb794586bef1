"""From text to statements, each a list of tokens.

What a character means depends on where it stands. A quote after a value transposes it, and
otherwise begins a string. In square brackets a space can part two entries. And at the start of a
statement, a name and a space can begin a command, whose words are only text.
"""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

Kind = Literal["number", "numbers", "name", "keyword", "text", "sign"]

OPENERS = (
    "if",
    "for",
    "parfor",
    "while",
    "switch",
    "try",
    "spmd",
    "function",
    "do",
    "unwind_protect",
)
CLOSERS = (
    "end", "endif", "endfor", "endparfor", "endwhile", "endswitch", "end_try_catch", "endspmd",
    "endfunction", "until", "end_unwind_protect",
)  # fmt: skip
_BETWEEN = ("elseif", "else", "case", "otherwise", "catch", "unwind_protect_cleanup")
_KEYWORDS = {*OPENERS, *CLOSERS, *_BETWEEN, "return", "break", "continue"}
_WITH_A_HEAD = {
    "if", "elseif", "for", "parfor", "while", "switch", "case", "function", "until", "catch",
}  # fmt: skip
_PAIRS = {")": "(", "]": "[", "}": "{"}
MOST_TOKENS = 1_000_000

_TOKEN = re.compile(
    r"(?P<space>[ \t\f\v]*+)(?:"
    r"(?P<block>[%#]\{[ \t]*$)|(?P<comment>[%#].*)|(?P<more>\.\.\..*\n?)"
    r"|(?P<number>(?:\d+(?:\.(?![*/\\^']|\.\.)\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?\w*)"
    r"|(?P<name>[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*)"
    r"|(?P<sign>[=~!<>]=|\.?[-+*/\\^|&]=(?!=)|\.[*/\\^']|\*\*|[\s\S])|\Z)",
    re.ASCII | re.M,
)
_ASSIGNED = re.compile(r"[ \t]*=(?!=)")
_BLOCK_EDGE = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.M)
_STRINGS = {"'": re.compile(r"'(?:[^'\n]++|'')*+'"), '"': re.compile(r'"(?:[^"\n]++|"")*+"')}
# After a name, a space and then anything but "(", an assignment, or an operator between spaces.
_COMMAND = re.compile(
    r"[ \t]++(?![(,;%#\n]|\Z|\.\.\.|=(?!=)|"
    r"\.?[-+*/\\^|&]=|\+\+|--\s*[,;\n]|[-+*/\\^<>=~!&|.:]++[ \t])"
)
_WORD = re.compile(r"""[ \t]*+((?:'[^'\n]*+'|"[^"\n]*+"|\([^()\n]*+\)|[^\s,;%#'"()])++)""")
# A literal of numbers alone is one token, since a large one has millions.
_NUMBERS = re.compile(
    r"\[(?:[-+\d\s,;eE]++|(?<![-+])\.\.\..*+\n|\.(?!\.\.)|[%#](?![{}]).*+)*+\]", re.ASCII
)


class Token(NamedTuple):
    kind: Kind
    text: str
    spaced: bool  # there is a space before it
    line: int

    @property
    def ends_a_value(self) -> bool:
        return (
            self.text in (")", "]", "}", "'", ".'")
            if self.kind == "sign"
            else self.kind != "keyword"
        )


Statement = list[Token]


class Unreadable(Exception):
    """The text cannot be cut into statements from here on. The message has the line."""


def statements(
    text: str, first_line: int = 1, *, whole_literals: bool = True
) -> Iterator[Statement]:
    """A keyword always begins one. A command's words follow its name as tokens of text."""
    return _Scanner(text, first_line, whole_literals).statements()


class _Scanner:
    def __init__(self, text: str, line: int, whole_literals: bool) -> None:
        self._text, self._at, self._line, self._whole = text, 0, line, whole_literals
        self._open: list[Token] = []  # the brackets
        self._variables: set[str] = set()
        self._tokens: Statement = []

    def statements(self) -> Iterator[Statement]:
        for count, token in enumerate(self._scan()):
            if count > MOST_TOKENS:
                raise Unreadable(
                    f"by line {token.line} it is over the limit of {MOST_TOKENS:,} tokens"
                )
            ends = token.kind == "sign" and token.text in (",", ";", "\n") and not self._open
            if (ends or token.kind == "keyword") and self._tokens:
                yield self._tokens
                self._tokens = []
            if token.kind == "keyword" and token.text not in _WITH_A_HEAD:
                yield [token]
            elif not ends:
                self._tokens.append(token)
        if self._open:
            raise Unreadable(
                f"the {self._open[-1].text} in line {self._open[-1].line} is never closed"
            )
        if self._tokens:
            yield self._tokens

    def _scan(self) -> Iterator[Token]:
        text, spaced = self._text, False
        while (found := _TOKEN.match(text, self._at)) and (group := found.lastgroup) != "space":
            assert group
            word, start, self._at = found[group], found.start(group), found.end()
            spaced = spaced or bool(found["space"])
            if group in ("block", "comment", "more"):
                self._skip(group, start)
                spaced = True
                continue
            if group == "sign" and word == "\n" and self._open and self._open[-1].text == "(":
                self._line, spaced = self._line + 1, True
                continue
            line, first = self._line, not self._tokens
            kind, word = self._read(group, word, start, spaced)
            self._line += word.count("\n")
            yield Token(kind, word, spaced, line)
            if first and kind == "name" and word.partition(".")[0] not in self._variables:
                yield from self._command_words()
            spaced = False

    def _skip(self, group: str, start: int) -> None:
        text = self._text
        if group == "more" and self._open and text[start - 2 : start] in (" -", " +"):
            raise self._ambiguous(f"{text[start - 1]}...")
        if group == "block":
            line_start = text.rfind("\n", 0, start) + 1
            if text[line_start:start].strip():
                raise self._ambiguous(text[start : start + 2])
            depth, self._at = 0, len(text)
            for edge in _BLOCK_EDGE.finditer(text, line_start):
                if not (depth := depth + (1 if edge[1] == "{" else -1)):
                    self._at = edge.end()
                    break
        self._line += text.count("\n", start, self._at)

    def _ambiguous(self, signs: str) -> Unreadable:
        return Unreadable(f"MATLAB and Octave read the {signs} in line {self._line} differently")

    def _skip_the_line(self) -> None:
        end = self._text.find("\n", self._at)
        self._at = len(self._text) if end < 0 else end

    def _read(self, group: str, word: str, start: int, spaced: bool) -> tuple[Kind, str]:
        last = self._tokens[-1] if self._tokens else None
        if group == "number":
            return "number", word
        if group == "name":
            # Some of Octave's keywords, such as `do`, are free for MATLAB's variables.
            if _ASSIGNED.match(self._text, self._at):
                self._variables.add(word.partition(".")[0])
            is_field = last and last.text == "." and not spaced
            is_keyword = word in _KEYWORDS and not (
                self._open or is_field or word in self._variables
            )
            return "keyword" if is_keyword else "name", word
        parted = spaced and self._open and self._open[-1].text != "("
        if word == '"' or (word == "'" and (parted or not (last and last.ends_a_value))):
            return "text", self._string(word, start)
        if word == "!" and not last:  # a line for the shell
            self._skip_the_line()
            return "text", "''"
        if word == "[" and self._whole and (literal := _NUMBERS.match(self._text, start)):
            self._at = literal.end()
            return "numbers", literal[0]
        if word in "([{":
            self._open.append(Token("sign", word, spaced, self._line))
        elif word in _PAIRS and not (self._open and self._open.pop().text == _PAIRS[word]):
            raise Unreadable(f"the {word} in line {self._line} closes nothing")
        return "sign", word

    def _string(self, quote: str, start: int) -> str:
        if not (found := _STRINGS[quote].match(self._text, start)):
            raise Unreadable(f"the string in line {self._line} is never closed")
        if quote == '"' and '\\"' in found[0].replace("\\\\", ""):
            raise self._ambiguous('\\"')
        self._at = found.end()
        return found[0]

    def _command_words(self) -> Iterator[Token]:
        if _COMMAND.match(self._text, self._at):
            while found := _WORD.match(self._text, self._at):
                if found[1].startswith("..."):
                    self._skip_the_line()
                    self._at, self._line = self._at + 1, self._line + 1
                    continue
                self._at = found.end()
                yield Token("text", found[1], True, self._line)
