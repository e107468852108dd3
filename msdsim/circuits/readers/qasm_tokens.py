"""This module splits OpenQASM into tokens, dropping the comments and keeping track of each token's line."""

import re

from msdsim.base import limits
from msdsim.base.errors import InputError
from msdsim.circuits.readers.recorder import require_operations
from msdsim.circuits.readers.vendor_gates import NOISE_PREFIX, matrix_parts

TOKENS_PER_OPERATION = 32  # A long statement counts as one more operation for each this many tokens.

_COMMENT = re.compile(r'"[^"\n]*"|//.*|/\*(?s:.*?)(?:\*/|\Z)')
# This matches pragmas, annotations and informal # comments, each of which runs to the end of its line.
_LINE_DIRECTIVE = re.compile(r"(?m)^[ \t]*(?:(?:#[ \t]?)?pragma\b(.*)|#.*|@[^\W\d].*)")
_NUMBER = r"0[xX][0-9a-fA-F_]+|0[bB][01_]+|0[oO][0-7_]+|(?:[0-9][0-9_]*\.?[0-9_]*|\.[0-9][0-9_]*)(?:[eE][-+]?[0-9]+)?"
_OPERATOR = r"->|(?:\*\*|<<|>>)=?|[-+*/%&|^=!<>]=|&&|\|\||\+\+"
_TOKEN = re.compile(rf'[^\W\d]\w*|[][(),;]|\$[0-9]+|{_NUMBER}|"[^"]*"|{_OPERATOR}|\S')


def _directive(found: re.Match[str]) -> str:
    """Return the statement that replaces a pragma, an annotation or a # comment.

    Braket's noise and unitary pragmas become calls. Any other pragma that could change the state becomes a statement
    that the parser refuses, and the rest are dropped.
    """
    pragma = (found[1] or "").strip()
    if noise := re.fullmatch(r"braket +noise +(\w+ ?\([^\[\]]*\).*?);?", pragma):
        return f"{NOISE_PREFIX}{noise[1]};"
    matrices = re.fullmatch(r"braket +(?:noise +(kraus)|(unitary)) ?\(([^()]*)\)(.*?);?", pragma)
    if matrices and (parts := matrix_parts(matrices[3])):
        return f"{NOISE_PREFIX}{matrices[1] or matrices[2]}({', '.join(map(repr, parts))}) {matrices[4]};"
    return "pragma;" if re.search(r"(?i)noise|unitary", pragma) else ""


class Tokens:
    """This is a stream of tokens, in which `current` is the next token, or the empty string at the end of the file."""

    def __init__(self, text: str) -> None:
        text = _COMMENT.sub(lambda found: found[0] if found[0][0] == '"' else " " + "\n" * found[0].count("\n"), text)
        text = _LINE_DIRECTIVE.sub(_directive, text)
        stated = re.search(r"\bOPENQASM\s+([23])", text)
        if stated:
            self.version = int(stated[1])
        else:
            self.version = 3 if re.search(r"\bqubit\b|stdgates", text) else 2
        if text.count(";") > limits.OPERATIONS:
            last = len(text) - len(text.split(";", limits.OPERATIONS)[-1])
            require_operations(limits.OPERATIONS + 1, text.count("\n", 0, last) + 1)
        marks = sum(map(text.count, "[](),"))
        require_operations(marks // TOKENS_PER_OPERATION, text.count("\n", 0, len(text.rstrip())) + 1)
        self._text = text
        self._matches = _TOKEN.finditer(text)
        self._position = 0
        self.current = ""
        self.line = 1
        self.previous_line = 1
        self.count = 0
        self.take()

    def take(self) -> str:
        """Consume the current token and return it."""
        taken = self.current
        match = next(self._matches, None)
        self.previous_line = self.line
        self.current = match[0] if match else ""
        self.count += 1
        if match:
            self.line += self._text.count("\n", self._position, match.start())
            self._position = match.start()
        return taken

    def ahead(self, pattern: re.Pattern[str]) -> str:
        """Return the text that the pattern matches from the current token on, or the empty string."""
        match = pattern.match(self._text, self._position)
        return match[0] if match and self.current else ""

    def pass_over(self, text: str, count: int) -> None:
        """Skip text that `ahead` has returned, which must be on one line and consist of `count` tokens."""
        self._matches = _TOKEN.finditer(self._text, self._position + len(text))
        self.count += count - 1
        self.take()

    def skip(self, token: str) -> bool:
        """Consume the token if it comes next, and return whether it did."""
        if self.current != token:
            return False
        self.take()
        return True

    def expect(self, token: str) -> None:
        if not self.skip(token):
            raise self.unexpected(f"`{token}`")

    def name(self) -> str:
        if not self.current.isidentifier() and not (self.current[:1] == "$" and self.current[1:]):
            raise self.unexpected("a name")
        return self.take()

    def unexpected(self, wanted: str) -> InputError:
        found = f"`{self.current[:40]}`" if self.current else "the end of the file"
        return InputError(f"Expected {wanted} at line {self.previous_line}, and found {found}. Correct the statement.")
