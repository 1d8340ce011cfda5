"""The 2PN metric in chirp times by hand, from noise moments: Babak et al., gr-qc/0604037."""

from functools import cache

import numpy as np


def analytic_metric(theta0, theta3, reference_frequency, f, psd):
    """The 2 x 2 metric in (theta0, theta3), on the evenly spaced frequencies f."""
    # The phase is a sum of terms a * theta0^p * theta3^q * x^((k - 5) / 3), with x = f / reference.
    ratio = 5 / (32 * np.pi)  # (pi M reference)^(1/3), cubed, is this times theta3 / theta0
    terms = [(0, 3 / 5, 1, 0), (3, -3 / 2, 0, 1)]
    for k, per_eta_power in (
        (2, (3715 / 756, 55 / 9)),
        (4, (15293365 / 508032, 27145 / 504, 3085 / 72)),
    ):
        for n, coefficient in enumerate(per_eta_power):
            power = (k - 2 * n) / 3
            terms.append(
                (k, 3 / 5 * coefficient * (np.pi / 4) ** n * ratio**power, 1 - power, power - n)
            )
    slopes = {k: np.zeros(2, np.longdouble) for k in (0, 2, 3, 4)}
    for k, a, p, q in terms:
        slopes[k] += a * theta0**p * theta3**q * np.array([p / theta0, q / theta3])

    x = np.asarray(f, np.longdouble) / reference_frequency

    @cache
    def moment(q):
        return (x ** (np.longdouble(-q) / 3) / psd).sum() / (
            x ** (np.longdouble(-7) / 3) / psd
        ).sum()

    def reduced(k, m):
        """The covariance of two powers of x, less what a time shift takes up."""
        with_time = [moment(9 - j) - moment(4) * moment(12 - j) for j in (k, m)]
        return (
            moment(17 - k - m)
            - moment(12 - k) * moment(12 - m)
            - with_time[0] * with_time[1] / (moment(1) - moment(4) ** 2)
        )

    return sum(
        np.outer(slopes[k], slopes[m]) * reduced(k, m) / 2 for k in slopes for m in slopes
    ).astype(float)
