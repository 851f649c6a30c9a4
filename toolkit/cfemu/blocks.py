"""The built-in blocks of the signal chain, with the signatures that your own have. Call them, or wrap them."""

from cfemu_shared.chain.combiners import mmse_combiner, mr_combiner
from cfemu_shared.chain.estimators import ls_estimator, mmse_estimator, wiener_estimator
from cfemu_shared.chain.quantisers import bfp_quantiser, uniform_quantiser

__all__ = [
    "bfp_quantiser",
    "ls_estimator",
    "mmse_combiner",
    "mmse_estimator",
    "mr_combiner",
    "uniform_quantiser",
    "wiener_estimator",
]
