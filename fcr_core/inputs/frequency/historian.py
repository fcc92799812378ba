"""A historian's export: several tags in one table, a quality beside each value, and text in place of one."""

import re
from dataclasses import dataclass, field

import numpy as np

from fcr_core.errors import InputError
from fcr_core.inputs.tables import Table
from fcr_core.inputs.tables.cells import Cells, Flags, quoted
from fcr_core.inputs.tables.header import key
from fcr_core.inputs.tables.numbers import is_blank, is_number
from fcr_core.inputs.tables.stamps import is_stamp
from fcr_core.inputs.tables.table import TableSource

FREQUENCY_WORDS = re.compile(r"freq|frekv|taajuus|hz$")
QUALITY_WORDS = re.compile(r"qualit|kvalitet|laatu|status|^q$|^valid$|^questionable$")

_TAG_HEADERS = (
    "tag",
    "tag name",
    "tag id",
    "tag path",
    "name",
    "signal",
    "point",
    "point name",
    "item",
    "variable",
)
_OTHER_QUANTITY = re.compile(r"temp|press|power|volt|current|flow|level")
_OTHER_FREQUENCY = re.compile(r"rocof|setp|nominal|deviation")
_GOOD = re.compile(r"good.*|ok|valid|normal|god|19[2-9]|2[0-4]\d|25[0-5]")
"""OPC's classic codes are good from 192."""
_BAD = re.compile(r"bad|uncertain|questionable|invalid|substitut|stale|suspect|error|fail|fault|comm|not")
_MOST_NAMED = 8


@dataclass(slots=True)
class Historian:
    """What the parts of one file have shown so far."""

    source: TableSource
    tags: list[str] = field(default_factory=list)
    tag: str | None = None
    """The one whose rows are read."""
    marks: set[str] = field(default_factory=set)
    """Those of the quality column."""

    def frequency_rows(self, table: Table, time_header: str) -> Table:
        """The rows of the frequency's tag. A part of the file may have none."""
        if not (header := _tag_column(table, time_header)):
            return table
        texts, which = table.cells(header).distinct()
        self.tags = list(dict.fromkeys([*self.tags, *texts]))[:10_000]
        asked = self._asked()
        if asked and (named := [tag for tag in self.tags if key(tag) == key(asked)]):
            fitting = named
        elif asked and not self.source.chosen_header("frequency", table.headers):
            return table.where(np.zeros(len(table), np.bool_))
        else:
            fitting = self._likely_tags(table)
        if len(fitting) > 1 or (self.tag is not None and fitting != [self.tag]):
            raise self._undecided()
        if fitting:
            (self.tag,) = fitting
            others = [tag for tag in self.tags if tag != self.tag]
            rest = f", and those of {_named(others)} are left out" if others else ""
            self.source.inform(f"the rows of {quoted(self.tag)} are read{rest}.")
        return table.where(np.array([text == self.tag for text in texts])[which])

    def finish(self) -> None:
        if self.tags and self.tag is None:
            raise self._undecided()

    def bad_rows(self, table: Table, value_header: str) -> Flags:
        """The rows whose quality is not good."""
        bad = np.zeros(len(table), np.bool_)
        chosen = self.source.chosen_header("quality", table.headers)
        for header in [chosen] if chosen else _quality_columns(table, value_header):
            texts, which = table.cells(header).distinct()
            bad |= np.array(self._are_bad(header, list(map(str.casefold, texts))))[which]
        return bad

    def _likely_tags(self, table: Table) -> list[str]:
        """Those whose names say frequency. A lone tag need only not say something else."""
        possible = [tag for tag in self.tags if not _OTHER_FREQUENCY.search(key(tag))]
        alike = [tag for tag in possible if FREQUENCY_WORDS.search(key(tag))]
        if alike or len(self.tags) > 1:
            return alike
        is_headed = self._asked() or any(FREQUENCY_WORDS.search(key(header)) for header in table.headers)
        return [tag for tag in possible if is_headed or not _OTHER_QUANTITY.search(key(tag))]

    def _are_bad(self, header: str, marks: list[str]) -> list[bool]:
        if stated := [mark.casefold() for mark in self.source.site.reading.good_quality]:
            return [mark not in stated for mark in marks]
        if {*marks} <= {"true", "false"} and key(header) in ("valid", "questionable"):
            return [(mark == "true") == (key(header) == "questionable") for mark in marks]
        self.marks = {*sorted(self.marks)[:1000], *marks}
        if any(_GOOD.fullmatch(mark) or _BAD.match(mark) for mark in self.marks):
            self.source.inform(f"samples whose {quoted(header)} is not good are drop-outs.")
            if key(header) == "status" and not any(map(str.isdigit, self.marks)):
                # It may be the plant's, with words such as Standby.
                return [bool(_BAD.match(mark)) for mark in marks]
            has_good = any(map(_GOOD.fullmatch, self.marks))
            # Some mark only what is bad, and leave the rest blank.
            return [not _GOOD.fullmatch(mark) and (has_good or bool(mark)) for mark in marks]
        if len(self.marks) > 1 and key(header) != "status":
            raise InputError(
                f"{self.source.name}: {quoted(header)} holds {_named(sorted(self.marks))}, and it is not "
                "known which mean a good sample. Name those, as in --set 'reading.good_quality=[\"0\"]'."
            )
        self.source.notify(
            f"{quoted(header)} has no mark that is known to be good or bad, and is left out. To heed it, "
            "name the good ones, as in --set 'reading.good_quality=[\"0\"]'."
        )
        return [False] * len(marks)

    def _asked(self) -> str | None:
        columns = self.source.site.reading.columns
        return next((text for name, text in columns.items() if key(name) == "frequency"), None)

    def _undecided(self) -> InputError:
        return InputError(
            f"{self.source.name}: it has rows of {_named(self.tags)}, and it is not clear which is the "
            "grid's frequency. Pass --column frequency=TAG."
        )


def without_text(table: Table, header: str) -> Table:
    """The table with an empty cell wherever that column has words, such as I/O Timeout, for a value."""
    cells = table.cells(header)
    if cells.plain_numbers() is not None or not cells.matches(r"^[^-+.,\d]").any():
        return table
    texts, which = cells.distinct()
    is_text = [not (re.match(r"[-+.,\d]", text) or is_number(text) or is_blank(text)) for text in texts]
    if not any(is_text):
        return table
    table.source.notify(
        f"text in place of a value, such as {quoted(texts[is_text.index(True)])}, is a drop-out."
    )
    kept = Cells.of(["" if worded else text for text, worded in zip(texts, is_text, strict=True)])
    return table.with_column(header, kept.take(which))


def _tag_column(table: Table, time_header: str) -> str | None:
    """By its header, or else as the column of words that tells apart rows with one stamp."""
    if len(table.headers) < 3:
        return None
    if header := table.find(*_TAG_HEADERS):
        return header
    worded = [
        header
        for header in table.headers
        if header != time_header
        and not QUALITY_WORDS.search(key(header))
        and not FREQUENCY_WORDS.search(key(header))
        if (first := table.first_cell(header)) and not is_number(first) and not is_stamp(first)
        if 1 < len(table.cells(header).distinct()[0]) <= len(table) / 2 and key(header) != "value"
    ]
    repeats = worded and len(table.cells(time_header).distinct()[0]) <= 0.75 * len(table)
    return min(worded, key=lambda header: "unit" in key(header)) if repeats else None


def _quality_columns(table: Table, value_header: str) -> list[str]:
    """Where each of several values has a quality of its own, only the frequency's."""
    found = [name for name in table.headers if name != value_header and QUALITY_WORDS.search(key(name))]
    stem = re.sub("value|hz", "", key(value_header))
    rests = {
        name: QUALITY_WORDS.sub("", re.sub(r"(?<=qualit)y|code|opc|flag|data", "", key(name)))
        for name in found
    }
    return [name for name, rest in rests.items() if rest in stem]


def _named(texts: list[str]) -> str:
    more = f" and {len(texts) - _MOST_NAMED:,} more" if texts[_MOST_NAMED:] else ""
    return ", ".join(map(quoted, texts[:_MOST_NAMED])) + more
