"""Labels: clean each distinct one once, merge its spellings, and match it across files."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import polars as pl

from apportion.core.arrays import Bools, Ints

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "none"}
    | {"nil", "missing", "(blank)", "(null)", "\\n", "-", "--", "---", "–", "—", ".", "..", "?"}
)
# 'NA' may be Namibia and 'null' a model, so a label that must be given is seldom taken as missing.
NEVER_A_LABEL = frozenset({"", "#n/a", "n/a", "<na>"})
TOTAL = re.compile(
    r"(grand |sub-? ?|overall )?(totals?|sum)( general| général| geral| result)?"
    r"|totale|totaal|summe|gesamt(summe|ergebnis)?|insgesamt|somme|suma|итого|всего|合计|合計|总计"
)

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
_PUNCTUATION = str.maketrans("’‘ʼ“”–—‐‑−", "'''\"\"-----")
_KEPT_AS_TEXT = re.compile(r"""'([=+\-@].*|[\d./-]+)|="(.*)\"""")
_DIGITS = re.compile(r"[0-9]+")
# Labels that `tidy` leaves alone and `fold` only puts in lower case.
_PLAIN = r"^[A-Za-z0-9](( ?[!-~])* ?[!-\-/-~])?$"
_WHOLE = re.compile(r"0*([0-9]+?)(?:[.,]0+)?")


@dataclass(frozen=True, eq=False)
class Coded:
    """A column of labels: row i holds ``labels[codes[i]]``, or is blank if its code is -1."""

    codes: Ints
    labels: tuple[str, ...]

    def __getitem__(self, index: int) -> str:
        return self.labels[self.codes[index]] if self.codes[index] >= 0 else ""

    def take(self, rows: Ints | Bools) -> "Coded":
        """Some of the rows, with the same labels."""
        return Coded(self.codes[rows], self.labels)

    def first(self, label: str) -> int:
        """The first row that holds a label."""
        return int((self.codes == self.labels.index(label)).argmax())

    def used(self) -> list[str]:
        """The labels that some row holds."""
        seen = np.zeros(len(self.labels) + 1, dtype=bool)
        seen[self.codes] = True
        return list(compress(self.labels, seen))

    def where(self, test: Callable[[str], bool]) -> Bools:
        """Mark the rows whose label passes a test; a blank is tested as ''."""
        return np.array([*map(test, self.labels), test("")])[self.codes]

    def among(self, folded: Container[str]) -> Bools:
        """Mark the rows whose label, in lower case, is one of these."""
        return self.where(lambda label: fold(label) in folded)

    def renamed(self, names: Sequence[str | None], order: Sequence[str]) -> "Coded":
        """Give each label a new name from ``order``, or None to blank it."""
        if tuple(names) == tuple(order):
            return Coded(self.codes, tuple(order))
        place: dict[str | None, int] = {name: i for i, name in enumerate(order)}
        lookup = np.array([*(place.get(name, -1) for name in names), -1], dtype=self.codes.dtype)
        return Coded(lookup[self.codes], tuple(order))

    def series(self, name: str) -> pl.Series:
        """The column as Polars text."""
        texts = pl.Series(name, [None, *self.labels], dtype=pl.String)
        return texts.gather(self.codes + 1)


def tidy(text: str) -> str:
    """Trim and normalise a label, and undo the marks that keep it as text in a spreadsheet."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    text = " ".join(text.split())
    kept = text.startswith(("'", "=")) and _KEPT_AS_TEXT.fullmatch(text)
    return (kept[1] or kept[2]).strip() if kept else text


def fold(label: str) -> str:
    """What spellings of one label in one file have in common."""
    if not label.isascii():
        label = unicodedata.normalize("NFKC", label).translate(_PUNCTUATION)
    return label.casefold().rstrip(".")


def label_key(label: object) -> str:
    """What spellings in different files have in common: 'North ' is 'north', and '06' is '6'."""
    text = fold(tidy(str(label)))
    if "/" in text:  # A key of several columns.
        return "/".join(map(_without_padding, text.split("/")))
    return _without_padding(text)


def _without_padding(text: str) -> str:
    whole = text[:1].isdecimal() and _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def natural_key(label: str) -> tuple[str, str]:
    """Sort in any letter case, with 'site 2' before 'site 10'."""
    return _DIGITS.sub(_sortable, label.casefold()), label


def _sortable(number: re.Match[str]) -> str:
    """A number as its length and then its digits, which sorts before any letter."""
    digits = number[0].lstrip("0")
    return f"\0{chr(min(len(digits), 50_000))}{digits}"


def _runs(column: pl.Series) -> tuple[Coded, Ints | None]:
    """Code each run of one value, as it is, and give the runs' lengths; None if all are 1."""
    in_runs = len(column) > 1000 and len(column.head(1000).rle()) < 500
    runs = column.rle().struct if in_runs else None
    values = column if runs is None else runs.field("value")
    if values.dtype.is_float():
        values = values.cast(pl.String).str.strip_suffix(".0")
    values = values.cast(pl.String).fill_null("")
    # The first rows of a long table usually have every label, which saves a pass over the rest.
    labels = (
        values.head(len(values) // 16 if len(values) > 500_000 else len(values)).unique().sort()
    )
    coded = values.cast(pl.Enum(labels), strict=False)
    if coded.has_nulls():
        labels = labels.append(values.filter(coded.is_null()).unique()).sort()
        coded = values.cast(pl.Enum(labels))
    lengths = None if runs is None else runs.field("len").to_numpy().astype(np.intp)
    return Coded(coded.to_physical().to_numpy().astype(np.intp), tuple(labels.to_list())), lengths


def clean_labels(column: pl.Series, missing: frozenset[str] = NEVER_A_LABEL) -> Coded:
    """Code a column in natural order. Of spellings that differ in case, the commonest is kept."""
    raw, lengths = _runs(column)
    texts = [tidy(label) for label in raw.labels]
    keys = [fold(text) for text in texts]
    spelling = dict(zip(keys, texts, strict=True))
    if len(spelling) < len(set(texts)):
        counts = dict.fromkeys(texts, 0)
        for text, count in zip(texts, np.bincount(raw.codes, lengths), strict=True):
            counts[text] += count
        for text in sorted(counts, key=lambda t: (counts[t], not t.islower(), t)):
            spelling[fold(text)] = text
    names = [None if key in missing else spelling[key] for key in keys]
    coded = raw.renamed(names, sorted({n for n in names if n is not None}, key=natural_key))
    return coded if lengths is None else Coded(coded.codes.repeat(lengths), coded.labels)


def plain_labels(column: pl.Series, missing: frozenset[str]) -> Coded | None:
    """Code a column in no useful order, if no label needs cleaning."""
    if column.dtype != pl.String and not column.dtype.is_integer():
        return None
    raw, lengths = _runs(column)
    labels = pl.Series(raw.labels, dtype=pl.String)
    keys = labels.str.to_lowercase()
    if not labels.str.contains(_PLAIN).all() or keys.is_in(list(missing)).any():
        return None
    if keys.n_unique() < len(keys):
        return None
    return raw if lengths is None else Coded(raw.codes.repeat(lengths), raw.labels)


def match_labels(labels: Iterable[object], known: Sequence[str]) -> Ints:
    """Each label's position in ``known``, in any case and with or without leading zeros; or -1."""
    exact = {label: place for place, label in enumerate(known)}
    labels = list(labels)
    if all(label in exact for label in map(str, labels)):
        return np.array([exact[str(label)] for label in labels], dtype=np.intp)
    loose = {label_key(label): place for place, label in enumerate(known)}
    places = [exact[x] if x in exact else loose.get(label_key(x), -1) for x in map(str, labels)]
    return np.array(places, dtype=np.intp)


def nearest(label: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known label that looks most like this one, if any is alike enough."""
    by_key = {_skeleton(each): each for each in known}
    near = difflib.get_close_matches(_skeleton(label), by_key, 1, cutoff)
    return by_key[near[0]] if near else None


def suggestion(label: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known label, or nothing."""
    near = nearest(label, known, 0.5)
    return "" if near is None else f" Did you mean {near!r}?"


def _skeleton(label: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", fold(label[:100])) if c.isalnum())
