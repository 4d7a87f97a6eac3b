"""What a value's spelling suggests: that it is a number, another value mistyped, or a gap."""

import html
import re
import unicodedata
from collections import Counter
from string import ascii_lowercase
from typing import Any

import numpy as np

from stratcoxmiss.data import Bools

# Numbers as people type them: 1,5 and <0.1 and 1 200 and 12% and $5, perhaps with a unit.
_AMOUNT = re.compile(
    r"(?P<bound>[<>≤≥][<>≤≥=~ ]*+)?[=~ ]*+[-+−]?[$€£]?[.,]?\d[\d.,' ]*+([eE][-+]?\d+)?[%$€£]? ?"
    r"(?P<unit>(?:[^\W\d]|°).{0,15})?"
)
_RANGE = re.compile(r"[\d.]+ ?[-–] ?[\d.]+")
# So few values, such as "10 mg" and "20 mg", or "<20", "20-50" and ">50", are categories.
_FEW_AMOUNTS = 6

_GAP_MARKS = frozenset(
    {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "missing", ".", "..", "?", "??"}
    | {"#null!", "#value!", "#div/0!", "#ref!", "#num!", "#name?"}  # Spreadsheets
    | {f".{letter}" for letter in ascii_lowercase}  # Stata and SAS
)
# Searched for in the bare letters of a label. "Not detected" and "undifferentiated" are findings.
_NOT_OBSERVED = re.compile(
    r"unknown|missing|(?<!de)pending|refused|declined|indetermin|inconclusive|ontknow"
    r"|^\d*(not?|non|un|cannotbe)(yet)?(done|known|avail|appli|record|report|stated|specified"
    r"|test|assess|evalu|determin|perform|measur|examin|collect|document|classif|staged|graded"
    r"|data|result|info|answer|sample)"
    r"|^(unk|n[adk]|tbd|blanks?)$"
)
_MARKUP = re.compile(r"</?[a-z][^<>]*>")
# Signs, and what separates digits, tell levels apart: ER+ and ER-, -1 and 1, 1.5 and 15.
_HYPHEN = re.compile(r"(?<=[^\W\d])-(?=\w)|(?<=\d)-(?=[^\W\d])")
_BETWEEN_DIGITS = re.compile(r"(?<=\d)[\s.,:;/_]+(?=\d)|(?<!\w)\.(?=\d)")


def read_as_numbers(texts: list[str]) -> Bools:
    """Return which of a column's distinct `texts` are numbers, and not names of categories."""
    amounts = [_AMOUNT.fullmatch(text) for text in texts]
    only_bounds = all(amount and amount["bound"] for amount in amounts)
    if len(texts) <= _FEW_AMOUNTS and (only_bounds or any(map(_RANGE.fullmatch, texts))):
        return np.zeros(len(texts), dtype=bool)
    units = Counter(amount["unit"] for amount in amounts if amount and amount["unit"])
    with_units = max(units.values(), default=0) > _FEW_AMOUNTS
    return np.array([amount and (with_units or not amount["unit"]) for amount in amounts], bool)


def placeholders(levels: list[Any]) -> list[Any]:
    """Return those of a label's values that seem to stand for "not observed"."""
    words = [level for level in levels if isinstance(level, str)]
    numbers = sorted(level for level in levels if isinstance(level, int | float))
    return [
        *(word for word in words if _is_word_for_gap(word, words)),
        *(number for number in numbers if _is_code_for_gap(number, numbers)),
    ]


def skeleton(text: str) -> str:
    """Take away capitals, markup, letter width, invisible marks, spaces and punctuation."""
    plain = _MARKUP.sub("", unicodedata.normalize("NFKC", html.unescape(text)).casefold())
    plain = re.sub("[\u2010-\u2015\u2212]", "-", plain)
    plain = _BETWEEN_DIGITS.sub("|", _HYPHEN.sub("", plain))
    kept = "".join(filter(_is_telling, plain))
    return kept if any(map(str.isalnum, kept)) else text


def _is_telling(character: str) -> bool:
    if unicodedata.name(character, "").startswith("VARIATION SELECTOR"):
        return False
    return character == "-" or unicodedata.category(character)[0] not in "CPZ"


def is_gap_mark(level: Any) -> bool:
    return isinstance(level, str) and level.casefold() in _GAP_MARKS


def _is_word_for_gap(word: str, words: list[str]) -> bool:
    if stage := re.fullmatch("([cp]?[GTNM])[Xx]", word):  # TNM's "cannot be assessed"
        return any(re.match(rf"{stage[1]}\d", other) for other in words)
    if letters := "".join(filter(str.isalnum, skeleton(word).casefold())):
        # "none" is a grade; str(None) is not.
        return is_gap_mark(word) or word == "None" or bool(_NOT_OBSERVED.search(letters))
    # A dash is the opposite of "+", and stars may be grades.
    return word.strip("'\"-–—_.?/ ") == "" and not (word in "-–—" and "+" in words)


def _is_code_for_gap(number: float, numbers: list[int | float]) -> bool:
    """Spot −99, −1, 9 or 999 standing apart from the other, sorted, `numbers`."""
    if not float(number).is_integer():
        return bool(np.isinf(number))
    digits = set(str(abs(int(number))))
    if number <= -9 and digits in ({"9"}, {"8"}, {"7"}):
        return True
    if number < 0:
        return sum(other < 0 for other in numbers) == 1 and -number != numbers[-1]
    below = [other for other in numbers if other < number]
    repeated = digits == {"9"} or (number > 9 and digits in ({"8"}, {"7"}))
    return repeated and (not below or below[-1] < number / 2) and number >= numbers[-1] * 0.7
