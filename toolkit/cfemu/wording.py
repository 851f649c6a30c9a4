"""Numbers and settings in words, for summaries and messages."""

_PREFIXES = ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"))


def number(value: float | None) -> str:
    if value is None:
        return "none"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def counted(value: float, noun: str) -> str:
    """A number with its noun, such as "1 link" or "2.5 links"."""
    return f"{number(value)} {noun}{'' if number(value) == '1' else 's'}"


def scaled(value: float) -> str:
    """A number with an SI prefix, such as "1.25 M", for a unit to follow."""
    scale, prefix = next((pair for pair in _PREFIXES if value >= 0.9995 * pair[0]), (1, ""))
    return f"{value / scale:.3g} {prefix}"


def combining(processing: str, is_central: bool, lsfd: str, estimator: str | None) -> str:
    """The combiner, its place and any chosen estimator in words, such as "lp-mmse at the APs, n-opt LSFD"."""
    text = f"{processing} at the {'CPU' if is_central else 'APs'}"
    text += "" if is_central or lsfd == "none" else f", {lsfd} LSFD"
    return text + (f", estimator {estimator}" if estimator else "")
