"""Small networks with rates and with data, and a quick sweep of them."""

import cfemu

SMALL = {"network": {"aps": 4, "ues": 5, "area_m": 30}, "radio": {"powers": "absolute"}}
RATES, DATA = (SMALL | {section: {}} for section in ("spectral_efficiency", "data"))
RULES = {"power.uplink": ["full", "fractional", "max-min"]}
FLAGS = "--set network.aps=4 --set network.ues=5 --set network.area_m=30 --set radio.powers=absolute"


def sweep(base, grid, **options):
    return cfemu.sweep(base, grid, **{"drops": 2, "workers": 1} | options)
