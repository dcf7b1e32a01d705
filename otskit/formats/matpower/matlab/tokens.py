"""Split a case file into tokens."""

import re
from typing import Any, NamedTuple

from otskit.formats.limits import MOST_ARRAYS, MOST_LINES, MOST_NUMBERS

MOST_TOKENS = 400_000  # rows of plain numbers or names do not count

_TOKEN = re.compile(
    r"""(?P<space>(?:[^\S\n]+|\.\.\.[^\n]*\n?)+)
      |(?P<comment>[%\#][^\n]*)
      |(?P<newline>\n)
      |(?P<number>(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?(?!\w))
      |(?P<name>[A-Za-z]\w*)
      |(?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||[-+*/^()\[\]{},;:=<>&|~!.'"])""",
    re.VERBOSE,
)
_STRINGS = {quote: re.compile(f"{quote}((?:[^{quote}\n]|{quote * 2})*+){quote}") for quote in "'\""}
_BLOCK_MARK = re.compile(r"^[^\S\n]*[%#]([{}])[^\S\n]*$", re.MULTILINE)
_ROW_END = r"[ \t]*+(?:;?+[ \t]*+(?:[%#](?![{}])[^\n]*+)?+\n|;)"
_PLAIN_ROW = re.compile(
    r"((?:[-+0-9.eE \t,]{1,9999}+|[Ii]nf|NaN|nan|(?<=\.\.\.)\n){1,99}+)" + _ROW_END
)
_NAME_ROW = re.compile(r"[ \t]*+'([^'\n]*+)'" + _ROW_END)
_WORD = re.compile(r"[ \t]++['\w]")
_REST_OF_STATEMENT = re.compile(
    r"""(?:[^\n,;%#'"(\[]++|'[^'\n]*+'|"[^"\n]*+"|\([^\n]*\)|\[[^\n]*\])*+"""
)
_EMPTY_CELL = re.compile(r",[ \t]*,")


class ScriptError(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


class Token(NamedTuple):
    kind: str  # number, name, string, newline, eof, or the symbol itself
    text: str
    line: int
    start: int
    spaced: bool  # there is space before it


class Tokens:
    """The current token, and a way to the next."""

    def __init__(self, text: str) -> None:
        self._text, self._position, self._line, self._count = text, 0, 1, 0
        self._numbers = self._rows = self._cells = 0  # taken in plain rows
        self.current = Token("newline", "", 1, 0, False)
        self.advance()

    def advance(self) -> Token:
        previous = self.current
        self._count += previous.kind != "newline"
        if self._count > MOST_TOKENS:
            cause = f"beyond the limit of {MOST_TOKENS:,} words and signs outside plain rows"
            raise ScriptError(self._line, cause)
        self.current = self._scan(previous)
        return previous

    def space_follows(self) -> bool:
        return self._text[self._position : self._position + 1].isspace()

    def word_follows(self) -> bool:
        """After a name, that makes a command: `clear x`."""
        return bool(_WORD.match(self._text, self._position))

    def skip_statement(self, first: Token) -> Token:
        """Pass over the statement that starts with this token, unread."""
        rest = _REST_OF_STATEMENT.match(self._text, first.start)
        self._position, self._line = max(rest.end() if rest else 0, first.start + 1), first.line
        self.current = first
        return self.advance()

    def plain_rows(self, closer: str) -> list[tuple[int, Any]]:
        """From the current token, which starts a row, the rows of plain numbers or of one name.

        Nearly all of a large case goes this way, many times faster than token by token.
        """
        position, line, rows = self.current.start, self.current.line, []
        while True:
            cells: list[float] | list[str] | None = None
            if closer == "}" and (match := _NAME_ROW.match(self._text, position)):
                cells = [match[1]]
            elif match := _PLAIN_ROW.match(self._text, position):
                cells = _plain_numbers(match[1])
            if match is None or cells is None:
                break
            self._count_row(len(cells), closer == "}", line)
            if cells:
                rows.append((line, cells))
            position, line = match.end(), line + match[0].count("\n")
        if position > self.current.start:
            self._position, self._line = position, line
            self.current = Token("newline", "\n", line - 1, position - 1, False)
        return rows

    def _count_row(self, size: int, of_cells: bool, line: int) -> None:
        self._rows += 1
        self._numbers += size
        self._cells += size * of_cells
        if self._rows > MOST_LINES or self._numbers > MOST_NUMBERS or self._cells > MOST_ARRAYS:
            limits = f"{MOST_NUMBERS:,} numbers, {MOST_LINES:,} rows or {MOST_ARRAYS:,} cells"
            raise ScriptError(line, f"beyond the limit of {limits} in one file")

    def _scan(self, previous: Token) -> Token:
        text, spaced = self._text, False
        while (start := self._position) < len(text):
            match, line = _TOKEN.match(text, start), self._line
            if not match:
                word = text[start : start + 20].split()[0]
                raise ScriptError(line, f"cannot read {word!r}")
            kind, self._position = str(match.lastgroup), match.end()
            if kind == "comment":
                self._skip_block_comment(start)
            self._line += text.count("\n", start, self._position)
            if kind in ("space", "comment"):
                spaced = True
                continue
            follows_value = previous.kind in ("number", "name", ")", "]", "}", "'") and not spaced
            if match[0] == '"' or (match[0] == "'" and not follows_value):
                if not (string := _STRINGS[match[0]].match(text, start)):
                    raise ScriptError(line, "a string has no closing quote")
                self._position = string.end()
                return Token(
                    "string", string[1].replace(match[0] * 2, match[0]), line, start, spaced
                )
            return Token(match[0] if kind == "symbol" else kind, match[0], line, start, spaced)
        return Token("eof", "the end of the file", self._line, start, spaced)

    def _skip_block_comment(self, start: int) -> None:
        """A block opens with %{ and closes with %}, each alone on its line. Blocks nest."""
        line_start = self._text.rfind("\n", 0, start) + 1
        if not (first := _BLOCK_MARK.match(self._text, line_start)) or first[1] != "{":
            return
        depth = 0
        for mark in _BLOCK_MARK.finditer(self._text, line_start):
            depth += 1 if mark[1] == "{" else -1
            if depth == 0:
                self._position = mark.end()
                return
        raise ScriptError(self._line, "a block comment is never closed; the file may be cut off")


def _plain_numbers(row: str) -> list[float] | None:
    if ("," in row and _EMPTY_CELL.search(row)) or "..." in (row := row.replace("...\n", " ")):
        return None
    try:
        return list(map(float, row.replace(",", " ").split()))
    except ValueError:
        return None
