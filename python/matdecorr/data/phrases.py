"""Times, counts and shapes as messages show them."""


def show_time(time: object) -> str:
    return str(time).removesuffix(" 00:00:00")


def show_count(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def show_shape(length: int, p: int, q: int) -> str:
    return " x ".join(map(show_count, (length, p, q), ("time", "row", "column")))
