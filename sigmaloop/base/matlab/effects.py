"""What a statement might change, from its tokens alone. When in doubt, the answer is more."""

from collections.abc import Container, Iterator, Mapping, Sequence

from sigmaloop.base.matlab.tokens import Statement, Token

# These can set or clear any of the caller's variables. Other functions are taken to set none.
_SET_ANYTHING = {
    "load", "run", "source", "eval", "evalc", "evalin", "assignin", "uiopen", "uiload", "uiimport",
    "clear", "clearvars", "sim", "keyboard",
}  # fmt: skip
_CALL_BY_NAME = {"feval", "builtin", "cellfun", "arrayfun", "str2func"}
_CHANGE_THEIR_WORDS = {"global", "persistent", "syms", "set"}


def is_assignment(token: Token) -> bool:
    """=, and Octave's += and its like."""
    sign = token.text if token.kind == "sign" else ""
    return sign.endswith("=") and sign not in ("==", "~=", "!=", "<=", ">=")


def changed_by(statement: Statement) -> Iterator[str]:
    """The variables or fields that it assigns, anywhere in it."""
    openings: dict[int, int] = {}  # of each closing bracket
    stack = []
    for at, token in enumerate(statement):
        if token.kind == "sign" and token.text in ("(", "[", "{"):
            stack.append(at)
        elif token.kind == "sign" and token.text in (")", "]", "}"):
            openings[at] = stack.pop()
        elif is_assignment(token):
            yield from _targets(statement, at - 1, openings)
        elif _is_doubled(statement, at):  # Octave's ++ and --, before a variable or after it
            yield from _targets(statement, at - 2, openings)
            yield from (each.text for each in statement[at + 1 : at + 2] if each.kind == "name")
        elif token.kind == "name" and token.text in _CHANGE_THEIR_WORDS:
            words = statement[at + 1 : at + 3] if token.text == "set" else statement[at + 1 :]
            yield from (word for each in words if (word := _bare(each)).isidentifier())


def sets_anything(statement: Statement, variables: Container[str]) -> str | None:
    """The name of a function in it that can change any variable."""
    by_name = any(each.text in _CALL_BY_NAME for each in statement)
    for at, token in enumerate(statement):
        word = _bare(token) if by_name or token.kind == "name" else ""
        if word not in _SET_ANYTHING or word in variables:
            continue
        before, after = statement[at - 1 : at], statement[at + 1 : at + 2]
        # With an output, as in S = load(...), these set nothing else.
        answers = word in ("load", "sim") and before and is_assignment(before[0])
        if not (answers or (after and is_assignment(after[0]))):
            return word
    return None


def _is_doubled(statement: Statement, at: int) -> bool:
    token = statement[at]
    same = at > 0 and statement[at - 1][:2] == token[:2]
    return same and token.kind == "sign" and token.text in ("+", "-") and not token.spaced


def _targets(statement: Statement, last: int, openings: Mapping[int, int]) -> Iterator[str]:
    """Of the assignment whose left side ends at `last`."""
    while last >= 0:
        token = statement[last]
        if token.text == "]" and last in openings:
            yield from _outputs(statement[openings[last] + 1 : last])
            return
        if last in openings:
            last = openings[last] - 1
        elif token.text == "." or (
            token.kind == "name" and last and statement[last - 1].text == "."
        ):
            last -= 1
        else:
            if token.kind == "name":
                yield token.text
            return


def _outputs(tokens: Sequence[Token]) -> Iterator[str]:
    depth = 0
    for token in tokens:
        if token.kind == "sign":
            depth += (token.text in ("(", "{")) - (token.text in (")", "}"))
        elif token.kind == "name" and not depth:
            yield token.text


def _bare(token: Token) -> str:
    return token.text.strip("'\"")
