"""The text of a file of numbers."""

import codecs


def decode(data: bytes) -> str:
    """With plain line ends. A wrong guess at the encoding can spoil a name, but no number."""
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    return "\n".join(text.rstrip("\x1a").splitlines())
