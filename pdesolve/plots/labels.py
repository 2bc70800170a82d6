"""Numbers and words as a reader would write them."""

TIME = "time (years)"


def short(number: float, digits: int = 3) -> str:
    """To `digits` figures, with separators in place of an exponent."""
    rounded = float(f"{number:.{digits}g}")
    return "−" * (rounded < 0) + f"{abs(rounded):,.12g}"


def percent(probability: float) -> str:
    return f"{100 * probability:.10g}%"


def capitalised(label: str) -> str:
    """Unlike `str.capitalize`, it leaves later capitals as they are."""
    return label[:1].upper() + label[1:]
