"""Numbers and lists as people type them, and text files as their programs save them."""

import codecs
import gzip
import io
import math
import operator
import os
import re
import zlib
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from pacecast.protocol.errors import InputError

MAX_FILE_BYTES = 256 * 2**20

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?%?", re.ASCII | re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"\d+,\d+%?", re.ASCII)
_SERIES = re.compile(r"(.+?)(?:\.\.(.+?))?(?:[x*\u00d7](\d{1,9}))?", re.ASCII | re.IGNORECASE)
_LONGEST_SERIES = 10_000
_COUNT = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d\d?)?) ?([kmg]?)", re.A | re.I)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:([,_' .\u00a0\u202f])\d{3})(?:\1\d{3})*(?![\d,])", re.A)
_WRAPPERS = ("[]", "()", "{}", '""', "''", "\u201c\u201d", "\u2018\u2019")
_LONGEST_LIST = 8
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def shown(value: object, limit: int = 40) -> str:
    """Quote a user's text for an error message: one short line, control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= limit else text[:limit] + "...")


def shown_path(path: str | os.PathLike[str]) -> str:
    return shown(os.fspath(path), limit=400)


def parse_count(value: Any, what: str) -> int:
    """Read a whole number, such as 10000, 1e4, 10k or 10,000. `what` names it in errors."""
    if hasattr(value, "__index__") and not isinstance(value, bool):
        return operator.index(value)
    text = str(value).strip()
    if not isinstance(value, float) and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text, re.ASCII):
        raise InputError(
            f"{what} is {shown(text)}, where the point could mark decimals or thousands: "
            f"give a whole number, such as {text.partition('.')[0]} or {text.replace('.', '')}"
        )
    if found := _COUNT.fullmatch(ungrouped(re.sub(r"(?<=\d)_(?=\d)", "", text[:100]))):
        number = Decimal(found[1]) * 1000 ** " kmg".index(found[2].lower() or " ")
        if number == number.to_integral_value():
            return int(number)
    raise InputError(f"{what} is {shown(text)}: give a whole number, such as 10000, 1e4 or 10k")


def ungrouped(text: str) -> str:
    """Without the marks between the thousands of a number at its start. One point is decimal."""
    found = _THOUSANDS.match(text)
    if not found or found[0].count(".") == 1:
        return text
    return found[0].replace(found[1], "") + text[found.end() :]


def parse_rates(text: str, what: str = "--mu") -> tuple[float, ...]:
    """Read a list of probabilities above 0 and at most 1. `what` names it in errors."""
    return _parse(text, what, zero_allowed=False)


def parse_shares(text: str, what: str, *, series: bool = True) -> tuple[float, ...]:
    """Read a list of shares from 0 to 1. `series` allows 0.9x4 and 0.9..0.5x16."""
    return _parse(text, what, zero_allowed=True, series=series)


def parse_weights(text: str, what: str) -> tuple[float, ...]:
    """Read a list of numbers above 0, of which only the proportions matter."""
    return _parse(text, what, zero_allowed=False, most=math.inf)


def list_text(values: object) -> str:
    """Numbers go through the parser too, so that there is one set of checks and messages."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        return str(values)
    return ";".join(map(str, values))


def written(values: Sequence[float]) -> str:
    """A list that is read back exactly, as a series if it is a long one."""
    items = list(map(repr, values))
    if len(items) > _LONGEST_LIST and _spread(items[0], items[-1], len(items)) == list(values):
        return "..".join(dict.fromkeys((items[0], items[-1]))) + f"x{len(items)}"
    return ",".join(items)


def _parse(
    text: str, what: str, *, zero_allowed: bool, most: float = 1, series: bool = True
) -> tuple[float, ...]:
    body = re.sub(r"(?<=[\d%]) ?(\.\.|[xX*\u00d7]) ?(?=[\d.])", r"\1", _unwrapped(text))
    if not body:
        raise InputError(f"{what} is empty: give numbers such as 0.8,0.2")
    items = _items(body, what)
    if "" in items:
        raise InputError(
            f"{what}: entry {items.index('') + 1} of {shown(body)} is empty: "
            "fill it in or remove the extra separator"
        )
    runs = [_series(item, what) if series else (item, item, 1) for item in items]
    ends = [end for first, last, _ in runs for end in (first, last)]
    for item in ends:
        if not _NUMBER.fullmatch(item):
            raise InputError(f"{what}: {shown(item)} is not a number: write it like 0.8 or 80%")
    for item, value in zip(ends, map(_value, ends), strict=True):
        if not 0 <= value <= most or (value == 0 and not zero_allowed):
            span = "from 0 to 1" if zero_allowed else "above 0" + " and at most 1" * (most == 1)
            if "." not in body and re.search(r"(?<!\d)0,\d*[1-9]", body) and "." not in item:
                cure = f"if {shown(body)} has decimal commas, write 0.8,0.6 or 0,8;0,6"
            elif 1 < value <= 100 and not item.endswith("%"):
                cure = f"for a percentage write {value:g}%"
            else:
                cure = "write it like 0.8 or 80%"
            raise InputError(f"{what}: {shown(item)} must be {span}: {cure}")
    return tuple(value for run in runs for value in _spread(*run))


def _series(item: str, what: str) -> tuple[str, str, int]:
    """The first and last number of an entry, and how many it stands for."""
    first, last, count = found.groups() if (found := _SERIES.fullmatch(item)) else (item, "", "")
    if re.fullmatch(r"\d+[x*]\d*\.\d+", item):
        raise InputError(f"{what}: {shown(item)} starts with its count: write it like 0.9x4")
    if last and "..." in item:
        raise InputError(f"{what}: {shown(item)} has three points: write it like 0.9..0.5x16")
    if last and int(count or 0) < 2:
        raise InputError(f"{what}: {shown(item)} needs a count of 2 or more, as in 0.9..0.5x16")
    if count and not 1 <= int(count) <= _LONGEST_SERIES:
        raise InputError(f"{what}: {shown(item)} must count from 1 to {_LONGEST_SERIES:,}")
    return first, last or first, int(count or 1)


def _spread(first: str, last: str, count: int) -> list[float]:
    start, stop = _value(first), _value(last)
    if start == stop:
        return [start] * count
    return [float(f"{start + (stop - start) * step / (count - 1):.12g}") for step in range(count)]


def _unwrapped(text: str) -> str:
    body = text.replace("\ufeff", "").strip()
    while len(body) > 1 and body[0] + body[-1] in _WRAPPERS:
        body = body[1:-1].strip()
    body = re.sub(r"[^\S\t\n]+", " ", body).replace(" %", "%")
    return body[:-1].rstrip() if body.endswith((",", ";")) else body


def _items(body: str, what: str) -> list[str]:
    """Split a list, deciding whether its commas are separators or decimal marks."""
    plain = re.split(r"\s*[,;]\s*|\s+", body)
    groups = re.split(r"\s*;\s*|\s*,\s+|\s+,\s*|\s+", body)
    with_comma = [group for group in groups if "," in group]
    if len(groups) == 1 or not with_comma:
        return plain
    marked = ";" in body or "\t" in body
    if "." not in body and all(map(_DECIMAL_COMMA.fullmatch, with_comma)):
        also_plain = all(_NUMBER.fullmatch(item) and 0 <= _value(item) <= 1 for item in plain)
        if marked or not also_plain:
            return [group.replace(",", ".") for group in groups]
    elif not marked:
        return plain
    raise InputError(
        f"{what}: the commas in {shown(body)} could be separators or decimal commas: "
        "write 0.8,0.6 or 0,8;0,6"
    )


def _value(item: str) -> float:
    # Decimal makes 57.7% the very same float as 0.577. Adding 0.0 turns -0.0 into 0.0.
    return (float(Decimal(item[:-1]) / 100) if item.endswith("%") else float(item)) + 0.0


def read_text(path: str | os.PathLike[str], *, strict: bool = True) -> str:
    """Read a user's UTF-8, UTF-16 or UTF-32 file, plain or gzipped, with newlines as line ends.

    A legacy code page cannot be identified, so it is an error, unless `strict` is false because
    the caller needs only the ASCII. Other bytes then become U+FFFD.
    """
    name = shown_path(path)
    data = _read_bytes(path)
    encoding = _encoding(data)
    text = data.decode(encoding, "replace").rstrip("\x1a")  # the end-of-file mark of DOS
    if _CONTROL.search(text):
        raise InputError(f"{name} is a binary file, not text: save or export it as UTF-8 text")
    if strict or encoding != "utf-8":
        try:
            data.decode(encoding)
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(
                f"{name}, line {line}: this is not {encoding.upper()} text: save it as UTF-8"
            ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    name = shown_path(path)
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{name} is a damaged or cut gzip file: fetch it again") from None
    except FileNotFoundError:
        raise InputError(f"{name} does not exist: check the path") from None
    except IsADirectoryError:
        raise InputError(f"{name} is a folder: give the path of a file") from None
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{name} is not a possible file name: check the path") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{name} is over {MAX_FILE_BYTES >> 20} MiB: give a smaller file")
    return data


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of every ASCII character.
    head = data[:4096]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) / 4:
        return "utf-16-be"
    return "utf-8"
