"""Reads what users write: text files and sizes."""

import codecs
import re
import sys
from pathlib import Path

from .errors import CompareError

MIB = 1 << 20


def read_text(path: str | Path) -> str:
    """A file, or standard input for '-', as UTF-8 or by its byte-order mark."""
    data = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise CompareError(f"{path}: byte {error.start} is not text; save it as UTF-8") from error


def parse_quantity(text: str, kilo: int) -> int:
    """A positive number with an optional K, M, G or T, where K stands for `kilo`."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?) *(?:([kmgt])i?)?b?", text.strip().lower())
    if match:
        power = " kmgt".index(match[2] or " ")
        if (value := int(float(match[1]) * kilo**power)) > 0:
            return value
    raise CompareError(f"'{text}' is not a positive quantity such as 500000, 64M or 1.5G")
