"""Whatever holds the numbers, the run is the same."""

from pathlib import Path

import astropy.units as u
import dask.array
import ipula
import numpy as np
import pandas as pd
import pint
import pytest
import scipy.sparse
import xarray as xr
from astropy.nddata import CCDData, NDData

WHOLE = np.random.default_rng(2).integers(0, 4, (9, 11)).astype(float)


class Foreign:
    def __array__(self, dtype=None, copy=None):
        return WHOLE


def saved():
    np.save('a "file" é.npy', WHOLE)
    return Path('a "file" é.npy')


FORMS = {
    **{name: lambda name=name: WHOLE.astype(name) for name in ["u1", "i8", ">i2", "f2", "f4", ">f8", "g", "O"]},
    "fortran": lambda: np.asfortranarray(WHOLE),
    "strided": lambda: np.repeat(WHOLE[::-1], 2, axis=1)[::-1, ::2],
    "list": WHOLE.tolist,
    "__array__": Foreign,
    "nothing masked": lambda: np.ma.array(WHOLE),
    "table": lambda: pd.DataFrame(WHOLE),
    "nullable table": lambda: pd.DataFrame(WHOLE).astype("Int64"),
    "xarray": lambda: xr.DataArray(WHOLE),
    "path": saved,
    "text path": lambda: str(saved()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_an_array_gives_the_same_bits(form, short, assert_same_bits):
    assert_same_bits(short(FORMS[form]()), short(WHOLE))


def test_masked_values_are_not_measured(image, short, assert_same_bits):
    hidden = np.random.default_rng(3).random(image.shape) < 0.2
    expected = short(image, data={"mask": ~hidden})
    assert_same_bits(short(np.ma.array(np.where(hidden, 1e9, image), mask=hidden)), expected)
    assert not np.array_equal(expected.mean, short(image).mean)


MASKED = {
    "list of rows": list,
    "dask": lambda masked: dask.array.ma.masked_array(masked.data, masked.mask),
    "xarray of dask": lambda masked: xr.DataArray(dask.array.ma.masked_array(masked.data, masked.mask)),
    "NDData": lambda masked: NDData(masked.data, mask=masked.mask),
    "CCDData": lambda masked: CCDData(masked.data, mask=masked.mask, unit="adu"),
}


@pytest.mark.parametrize("form", MASKED)
def test_a_mask_holds_in_whatever_carries_it(form, image, short, assert_same_bits):
    hidden = np.random.default_rng(3).random(image.shape) < 0.2
    masked = np.ma.array(np.where(hidden, 1e9, image), mask=hidden)
    assert_same_bits(short(MASKED[form](masked)), short(image, data={"mask": ~hidden}))


@pytest.mark.parametrize("units", [u, pint.UnitRegistry()], ids=["astropy", "pint"])
def test_quantities_are_converted_to_the_measurements_unit(units, image, short, assert_same_bits):
    # Eight bits are a byte, so the conversion is exact.
    keys = {"noise": {"sigma": 0.5 * units.bit}, "prior": {"tv": 0.75 / units.bit}}
    assert_same_bits(short(image * units.byte, **keys), short(image, noise={"sigma": 0.0625}, prior={"tv": 6}))
    with pytest.raises(ipula.InputError, match="no multiple of"):
        ipula.sample(image * units.m, noise={"sigma": 1 * units.s})


def test_a_pixel_on_the_sky_may_be_a_quantity(short, assert_same_bits):
    jet = Path(__file__).parents[2] / "configs/small/jet.uvfits"
    sizes = [2 * u.arcsec / 4000, "0.0005arcsec"]
    assert_same_bits(*(short(jet, operator={"shape": [8, 8], "pixel_size": size}) for size in sizes))


def test_a_dictionary_of_keys_is_a_sparse_matrix(short, assert_same_bits):
    matrix = np.random.default_rng(0).normal(size=(20, 3))
    forms = [scipy.sparse.dok_array, scipy.sparse.csr_array]
    assert_same_bits(*(short(matrix.sum(1), operator={"matrix": form(matrix)}, prior={"l1": 1}) for form in forms))


def test_complex_data_may_have_any_precision_and_order(configs, short, assert_same_bits):
    kspace = np.load(configs / "small/kspace.npy")[0].astype(np.complex64)
    keys = {"operator": {"kind": "fourier"}}
    assert_same_bits(short(np.asfortranarray(kspace.astype(np.clongdouble)), **keys), short(kspace, **keys))


def test_values_may_be_numpy_scalars_arrays_and_slices(image, short, assert_same_bits):
    plain = short(image, [[0, 1, 0], [1, 4, 1], [0, 1, 0]], data={"crop": "2:10,0:9", "spacing": [2, 1]})
    keys = {"noise": {"sigma": np.array(0.05)}, "prior": {"tv": np.float32(6), "l2": None}}
    data = {"crop": np.s_[2:10, :9], "spacing": np.array([2, 1])}
    psf = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]])
    assert_same_bits(short(image, psf, data=data, run={"seed": np.int8(1)}, **keys), plain)


def test_named_axes_are_used(image, short, assert_same_bits):
    colours = np.stack([image, 2 * image])
    named = short(xr.DataArray(colours, dims=("channel", "y", "x")))
    assert_same_bits(named, short(colours, data={"axes": "cyx"}))
    assert_same_bits(named, short(xr.DataArray(colours, dims=("band", "north", "east"))))
    assert not np.array_equal(named.mean, short(colours).mean)
    assert_same_bits(short(xr.DataArray(image[5], dims="time")), short(image[5]))


def test_a_plain_array_is_paired_with_an_xarray_by_position(image, short, assert_same_bits):
    square, psf = image[:, :12], np.array([[0, 0, 0], [1, 2, 1], [0, 0, 0]])
    data = {"mask": np.random.default_rng(4).random(square.shape) < 0.8}
    assert_same_bits(short(xr.DataArray(square, dims=("x", "y")), psf, data=data), short(square, psf, data=data))


def test_xarrays_are_paired_by_the_names_of_their_axes(image, short, assert_same_bits):
    square, psf = image[:, :12], np.array([[0, 0, 0], [1, 2, 1], [0, 0, 0]])
    seen = np.random.default_rng(4).random(square.shape) < 0.8

    def turned(values):
        return xr.DataArray(values.T, dims=("v", "u"))

    named = short(xr.DataArray(square, dims=("u", "v")), turned(psf), data={"mask": turned(seen)})
    assert_same_bits(named, short(square, psf, data={"mask": seen}))
    assert named.region(turned(seen)).mean == named.region(seen).mean


@pytest.mark.parametrize("names", [["dose, mg", 'the "age"', "größe"], ["2019", "2020", "2021"]])
def test_a_table_names_the_coefficients(names, short, assert_same_bits):
    values = np.random.default_rng(5).normal(size=(30, 4)).astype(np.float32)
    table = pd.DataFrame(values, columns=[*names, "2022"], index=[f"row {row}" for row in range(30)])
    plain = short(values[:, 3], operator={"matrix": values[:, :3]}, prior={"l1": 1})
    whole = short(table, data={"column": "2022"}, prior={"l1": 1})
    apart = short(table["2022"], operator={"matrix": table[names]}, prior={"l1": 1})
    for posterior in (whole, apart):
        assert [row["name"] for row in posterior.summary["coefficients"]] == names
        assert_same_bits(posterior, plain)


def test_categories_and_missing_values_are_treated_as_in_a_file(short, assert_same_bits):
    random = np.random.default_rng(6)
    table = pd.DataFrame({"y": random.normal(size=40), "dose": random.normal(size=40)})
    table["site"], table["smokes"] = pd.Categorical(random.choice(["a", "b", "c"], 40)), random.random(40) < 0.5
    table.loc[3, "dose"], table.loc[5, "site"] = np.nan, np.nan
    table.to_csv("table.csv", index=False)
    keys = {"data": {"column": "y"}, "prior": {"l1": 1}}
    assert_same_bits(short(table, **keys), short("table.csv", **keys))


def test_rows_with_other_labels_are_not_paired_in_silence(model):
    table = pd.DataFrame({"dose": [1.0, 2.0, 4.0]})
    with pytest.raises(ipula.RunWarning, match="paired by position"):
        ipula.sample(table["dose"][::-1], operator={"matrix": table}, **model)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"noise": {"sigm": 1}}, "did you mean `noise.sigma`"),
        ({"noise": {"sigma": -1}}, r"noise.sigma cannot be -1\n  --> noise.sigma\n"),
        ({"noise": {"kind": object()}}, "cannot be a object"),
        ({"noise": "poisson"}, "give a dictionary"),
        ({"prior": "tv"}, "a str is no prior"),
        ({"prior": {"tv": WHOLE}}, "takes no array"),
        ({"run": {"seed": 10**30}}, "run.seed cannot be"),
        ({"observed": None}, "no measurement"),
        ({"observed": np.zeros((0, 3))}, "empty"),
        ({"observed": 3.0}, "data.observed cannot be 3.0"),
        ({"observed": [[1, 2], [3]]}, "cannot be read as numbers"),
        ({"observed": np.array(["a", "b"])}, "holds no numbers"),
        ({"observed": np.full((4, 4), np.nan)}, "no pixel"),
        ({"observed": WHOLE + 1j}, "complex"),
        ({"data": {"observed": WHOLE}}, "given twice"),
        ({"data": {"crop": np.s_[::2, :]}}, "step"),
        ({"psf": np.ones((3, 3, 3))}, "PSF"),
        ({"threads": 0}, "threads cannot be 0"),
        ({"out": 3}, "no path"),
    ],
)
def test_bad_input_is_a_value_error_with_a_remedy(keys, words):
    with pytest.raises(ValueError, match=words) as raised:
        ipula.sample(**({"observed": WHOLE, "out": "run"} | keys))
    assert "help: " in str(raised.value) and "--set" not in str(raised.value)
    assert not Path("run").exists()


def test_failures_to_read_or_write_are_os_errors(image, model):
    Path("file").touch()
    for call in [
        lambda: ipula.sample("missing.npy"),
        lambda: ipula.sample(config="missing.toml"),
        lambda: ipula.sample(image, out="file/run", **model),
        lambda: ipula.open("missing"),
    ]:
        with pytest.raises(OSError):
            call()


@pytest.mark.filterwarnings("ignore::ipula.RunWarning")
def test_a_divergence_is_a_runtime_error(image, model):
    with pytest.raises(ipula.DivergenceError) as raised:
        ipula.sample(image, "box:3", sampler={"init": 1e200 * image}, **model)
    assert isinstance(raised.value, RuntimeError)
