"""The built-in blocks of the signal chain, with the signatures that your own have. Call them, or wrap them.

>>> import numpy as np
>>> mr_combiner(np.array([[1, 2j], [3, 4]]), np.eye(2), np.array([1]))
array([[3.+0.j, 4.+0.j]])
"""

from cfemu_shared.chain.combiners import mmse_combiner, mr_combiner
from cfemu_shared.chain.estimators import ls_estimator, mmse_estimator, wiener_estimator

__all__ = ["ls_estimator", "mmse_combiner", "mmse_estimator", "mr_combiner", "wiener_estimator"]
