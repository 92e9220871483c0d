"""Recognise the codes that people, programs and fields of study use for missing."""

import re

_ANYWHERE = {"", "?", ".", "--", "na", "n/a", "n.a", "#n/a", "#null!", "#value!"}
_ANYWHERE |= {"<na>", "nan", "nat", "null", "none", "\\n", "missing"}
_ANYWHERE |= {"-99", "-999", "-9999", "-99.9", "-999.9", "-32768", "-2147483648"}
# Beside a few small codes, as in a survey or a raster.
_BESIDE_CODES = {-9, -8, -7, -88, -98, -128, 88, 98, 99, 255, 999, 9999, 65535}
_BASES = set("acgtu")
_AMINO_ACIDS = set("acdefghiklmnpqrstvwy")


def stand_ins(texts: set[str]) -> set[str]:
    """Pick the stand-ins out of labels that are written in lower case."""
    found = texts & _ANYWHERE
    if "+" not in texts:  # beside a plus, a dash is a letter
        found |= texts & {"-"}
    rest = texts - found
    if rest - {"n"} <= _BASES and len(rest & _BASES) >= 3:
        return found | rest & {"n"}
    if rest - {"x", "*"} <= _AMINO_ACIDS and len(rest) >= 15:
        return found | rest & {"x"}
    if all(re.fullmatch(r"-?\d+", text) for text in rest):
        found |= {str(code) for code in _odd_codes({int(text) for text in rest})}
    return found & texts


def _odd_codes(codes: set[int]) -> set[int]:
    usual = sorted(codes - _BESIDE_CODES - {-1})
    if len(usual) < 2 or usual[0] not in (0, 1):
        return set()
    # Up, level and down are -1, 0 and 1, but codes that run on from 2 are not.
    odd = codes & {-1} if 2 in usual else set()
    if usual[-1] <= 20:
        odd |= codes & _BESIDE_CODES
    if usual == [*range(usual[0], usual[0] + len(usual) - 1), 9] and 2 < len(usual) < 7:
        odd.add(9)
    return odd
