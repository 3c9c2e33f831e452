"""Text for people to read."""


def printable(text: str) -> str:
    """`text` with control characters spelled out, so it cannot drive a terminal or forge a log."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def count(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"
