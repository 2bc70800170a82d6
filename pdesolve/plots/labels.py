"""Numbers as a reader would write them."""


def short(number: float, digits: int = 3) -> str:
    """To `digits` figures, with separators in place of an exponent."""
    rounded = float(f"{number:.{digits}g}")
    return "−" * (rounded < 0) + f"{abs(rounded):,.12g}"
