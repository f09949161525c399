"""Bytes to text, in the one place that does it."""

import json

from bs4 import UnicodeDammit

from pcpjax._errors import InputError

_LEGACY = ("windows-1252", "latin-1")


def as_text(content: bytes) -> UnicodeDammit:
    """Decode any form of Unicode, or a legacy code page, which may garble a name but no number."""
    return UnicodeDammit(content or b" ", user_encodings=[json.detect_encoding(content), *_LEGACY])


def decode(content: bytes) -> tuple[str, bool]:
    """Return a file's text with plain line ends, and whether its code page had to be guessed."""
    read = as_text(content)
    if "\0" in (text := str(read.unicode_markup).replace("\ufeff", "").rstrip("\x1a\0")):
        raise InputError("this is neither text nor a table in a format that pcpjax reads.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, read.original_encoding in _LEGACY
