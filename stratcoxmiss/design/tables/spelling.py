"""What a value's spelling suggests: that it is a number, another value mistyped, or a gap."""

import html
import re
import unicodedata
from collections import Counter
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

# Besides the words: Stata's and SAS's .a, and a spreadsheet's #REF!.
_GAP_MARK = re.compile(r"[#<]?n[./]?a[.>nt]?|null|missing|\.[a-z._]?|\?+|#\S+[!?]")
# 9, 99, 998, 999.9, 88, 777
_CODE = re.compile(r"9|9+[6-9]|99+\.9+|88+|77+")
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
    codes, negative = codes_for_gap(numbers), [number for number in numbers if number < 0]
    if len(negative) == 1 and negative[0] % 1 == 0 and -negative[0] != numbers[-1]:
        codes += negative
    # One word among numbers, or Stata's letters, but not the 4S or 3+ of a scale.
    if len(numbers) > 1 and (len(words) == 1 or all(len(word) == 1 for word in words)):
        codes += [word for word in words if not any(map(str.isdigit, word))]
    codes += [word for word in words if _is_word_for_gap(word, words)]
    return [level for level in levels if level in [*codes, np.inf, -np.inf]]


def codes_for_gap(numbers: list[Any]) -> list[Any]:
    """Return the likes of −99, 9 or 998 and 999, if over twice as far from 0 as other `numbers`."""
    codes: list[Any] = []
    for sign in (-1, 1):
        sizes = [*sorted((sign * n for n in numbers if sign * n > 0), reverse=True), 0]
        n_coded = next(k for k, size in enumerate(sizes) if not _CODE.fullmatch(f"{size:.12g}"))
        apart = [k + 1 for k in range(n_coded) if sizes[k] > 2 * sizes[k + 1]]
        codes += [sign * size for size in sizes[: max(apart, default=0)]]
    return codes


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
    return isinstance(level, str) and bool(_GAP_MARK.fullmatch(level.casefold()))


def _is_word_for_gap(word: str, words: list[str]) -> bool:
    others = [other for other in words if other != word]
    # TNM's X is "cannot be assessed", unless there is a Y. Rx and Tx may be treatments.
    if stage := re.fullmatch(r"([cp]?[A-HJ-Z]|.+ )[Xx]", word):
        ends = "".join(o[len(stage[1]) :][:1] for o in others if o.startswith(stage[1])).upper()
        marked = len(others) > 1 and not re.fullmatch("[A-Z]x", word)
        return "Y" not in ends and (marked or any(map(str.isdigit, ends)))
    # Registries set their own remarks apart from findings: [Discrepancy], UNDEF.
    for shape, kin in (r"\[\D+\]", r"\[.*"), ("UN[A-Z]+", "[^a-z]+"):
        if re.fullmatch(shape, word) and sum(not re.fullmatch(kin, o) for o in others) > 1:
            return True
    if letters := "".join(filter(str.isalnum, skeleton(word).casefold())):
        # "none" is a grade; str(None) is not.
        return is_gap_mark(word) or word == "None" or bool(_NOT_OBSERVED.search(letters))
    # A dash is the opposite of "+", and stars may be grades.
    return word.strip("'\"-–—_.?/ ") == "" and not (word in "-–—" and "+" in words)
