"""A program's opening comment. It is apart from the printer, which is slow to import."""


def comments(header: str, mark: str = "//") -> str:
    """Every kind of line break starts a new comment, and all but printable ASCII is escaped."""
    lines = (
        "".join(c if " " <= c <= "~" else c.encode("unicode_escape").decode() for c in line)
        for line in header.splitlines()
    )
    return "".join(f"{mark} {line}".rstrip() + "\n" for line in lines)
