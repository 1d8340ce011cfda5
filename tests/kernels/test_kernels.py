"""The compiled loops, at every width of vector that this processor has."""

import re

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from pycbc_diffbank.core.arrays import DIMENSIONS
from pycbc_diffbank.kernels import kernel, library
from pycbc_diffbank.kernels.binding import arguments_in, put_rows, take_rows
from pycbc_diffbank.kernels.signatures import KERNELS, STRUCTURES
from pycbc_diffbank.matching.harmonic.neighbours import grid_of, nearest_within


@pytest.mark.quick
@pytest.mark.parametrize("count", [0, 1, 17, 3000])
@pytest.mark.parametrize("most", [1, 5, 40])
@pytest.mark.parametrize("spreads", [(30, 3, 0.3), (0, 5, 1), (0.5, 0.5, 0.5)])
def test_the_grid_finds_the_nearest_points(level, count, most, spreads):
    rng = np.random.default_rng(count)
    points, queries = (
        (rng.standard_normal((rows, DIMENSIONS)) * [*spreads, *[0.1] * (DIMENSIONS - 3)]).astype(
            "f4"
        )
        for rows in (count, 200)
    )
    found = nearest_within(grid_of(points, 1.0), queries, 1.0, most)
    distances = np.pad(cdist(queries, points), ((0, 0), (0, most)), constant_values=np.inf)
    distances[distances > 1] = np.inf
    np.testing.assert_allclose(
        np.take_along_axis(distances, found, axis=1), np.sort(distances)[:, :most], rtol=1e-4
    )


@pytest.mark.quick
def test_rows_are_copied_as_numpy_copies_them(level):
    array, rows = np.arange(60.0).reshape(12, 5), np.array([3, 0, 11, -2])
    assert np.array_equal(take_rows(array, rows), array[rows])
    changed, expected = array.copy(), array.copy()
    put_rows(changed, rows, array[:4])
    expected[rows] = array[:4]
    assert np.array_equal(changed, expected)
    with pytest.raises(IndexError):
        take_rows(array, np.array([12]))


@pytest.mark.quick
def test_an_array_that_is_read_is_converted_and_one_that_is_written_must_fit():
    keys, insert = np.array([7, 0, 9, 0, 7, 0], np.int32)[::2], kernel("insert_keys")
    slots, new = np.empty(3, np.int64), np.empty(3, bool)
    insert(keys, np.zeros(16, np.int64), slots, new)
    assert new.tolist() == [True, True, False]
    with pytest.raises(TypeError, match="writable"):
        insert(keys, np.zeros(16, np.int32), slots, new)
    with pytest.raises(ValueError, match="slots has a length of 2 where count is 3"):
        insert(keys, np.zeros(16, np.int64), slots[:2], new)
    with pytest.raises(ValueError, match="table has the shape"):
        insert(keys, np.zeros((4, 4), np.int64), slots, new)


@pytest.mark.quick
def test_the_signatures_are_those_of_the_c_files():
    text = re.sub("//.*", "", "".join(path.read_text() for path in library.sources()))
    kinds = {"double": "float64", "float": "float32"}

    def in_c(declarations):
        found = re.findall(r"(const )?(\w+) (\*?)(?:restrict )?(\w+)", declarations)
        return [
            (name, kinds.get(kind, kind.removesuffix("_t")), bool(star), bool(star and not const))
            for const, kind, star, name in found
        ]

    def compare(declarations, declared):
        ours = arguments_in(declared)
        for (name, kind, is_array, written), argument in zip(in_c(declarations), ours, strict=True):
            assert (name, kind) == (argument.name, argument.kind or "int64")
            assert is_array == (argument.shape is not None), name
            assert written == argument.written or kind in STRUCTURES, name

    functions = re.findall(r"KERNEL (\w+) (\w+)\(([^)]*)\)", text)
    assert {name for _, name, _ in functions} == KERNELS.keys()
    for result, name, parameters in functions:
        declared, _, returned = KERNELS[name].partition(" -> ")
        assert result.removesuffix("_t") == (returned or "void")
        compare(parameters, declared)
    for name, (_, declared) in STRUCTURES.items():
        compare(re.search(rf"typedef struct \{{([^}}]*)\}} {name};", text)[1], declared)
