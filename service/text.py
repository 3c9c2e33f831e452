"""Text for people to read."""

from collections.abc import Collection


def printable(text: str) -> str:
    """`text` with control characters spelled out, so it cannot drive a terminal or forge a log."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def count(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def shared_start(texts: Collection[str]) -> str:
    """What they all begin with."""
    first, last = min(texts, default=""), max(texts, default="")
    return first[: next((at for at, letter in enumerate(first) if letter != last[at]), len(first))]
