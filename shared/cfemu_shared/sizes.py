"""Numbers of bytes, as people read them."""

_UNITS = {"TB": 10**12, "GB": 10**9, "MB": 10**6, "kB": 10**3}


def size_text(size_bytes: float) -> str:
    """A number of bytes to three digits, such as "11.8 kB"."""
    rounded = float(f"{size_bytes:.3g}")
    unit = next((unit for unit, scale in _UNITS.items() if rounded >= scale), None)
    return f"{rounded / _UNITS[unit]:g} {unit}" if unit else f"{rounded:g} B"
