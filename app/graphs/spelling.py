"""When two spellings are one name."""

import unicodedata


def canonical(name: str) -> str:
    """Removes the differences that nobody can see.

    macOS writes an accent as two characters, and text from the web has no-break spaces.
    """
    return unicodedata.normalize("NFC", name).replace("\xa0", " ")


def loose(name: str) -> str:
    """Also removes those that are often slips, but may be meant: case, width, a final stop."""
    return unicodedata.normalize("NFKC", name).casefold().removesuffix(".")
