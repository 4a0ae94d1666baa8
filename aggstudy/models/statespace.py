"""statsmodels' ``ARIMA``, made free of the series' units. Importing this loads statsmodels."""

from typing import Any

import numpy as np
from statsmodels.tsa.arima import model as theirs
from statsmodels.tsa.statespace.kalman_filter import SOLVE_CHOLESKY

# The prior variance of the integrated states, over that of the innovations. Its reciprocal and the
# rounding that it causes are then about equal.
_DIFFUSE = 1e8


class ARIMA(theirs.ARIMA):  # type: ignore[misc]
    """The same model, with a filter that has no constant in absolute units.

    statsmodels starts the integrated states at 0 with a variance of 1e6, freezes the gain once the
    covariance moves by under 1e-19, and skips a value whose variance is under 1e-12. A subclass,
    unlike a setting, carries over to ``append``, ``apply`` and ``extend``.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        # statsmodels drops it, and would start a drift afresh when forecasting after ``extend``.
        self.trend_offset = options.get("trend_offset", 1)
        self.ssm.tolerance = 0
        self.ssm.inversion_method = SOLVE_CHOLESKY
        self._default_start = self.ssm.initialization

    def update(self, *arguments: Any, **options: Any) -> Any:
        """Set the parameters, and centre the integrated states on the first observations."""
        params = super().update(*arguments, **options)
        count, ssm = self._k_states_diff, self.ssm
        if count and ssm.initialization is self._default_start:
            first = (self.endog[:, 0] - ssm.obs_intercept[0]).real[:count]
            seen = [ssm.design[0, :count, 0].real]
            for _ in first[1:]:
                seen.append(seen[-1] @ ssm.transition[:count, :count, 0].real)
            centre = np.linalg.lstsq(np.array(seen), np.nan_to_num(first), rcond=None)[0]
            spread = _DIFFUSE * ssm.state_cov[0, 0, 0].real * np.eye(count)
            ssm.initialization.set((0, count), "known", constant=centre, stationary_cov=spread)
        return params
