import numpy as np
import pytest

from pycbc_diffbank.problem.priors.prior_chart import Tabulated


@pytest.mark.quick
def test_a_table_is_accurate_even_at_a_kink_and_a_cusp():
    def cube_roots(y):
        return np.cbrt(np.clip(y, 0, 1))[None]

    wanted = np.random.default_rng(0).uniform(-0.3, 1.3, 5000)
    np.testing.assert_allclose(
        Tabulated(cube_roots, -0.2, 1.2)(wanted), cube_roots(wanted), atol=1e-9
    )
