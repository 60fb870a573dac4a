"""netCDF-4: HDF5 whose attributes say what the stored numbers mean."""

import h5py
import numpy as np
import pytest
from support.samples import B, data, read_hdf5_in_this_process, refusal, saved


@pytest.fixture(autouse=True)
def quick_hdf5(monkeypatch):
    read_hdf5_in_this_process(monkeypatch)


def written(values, fillvalue=None, **attributes):
    with h5py.File("file.nc", "w") as file:
        file.create_dataset("b", data=values, fillvalue=fillvalue).attrs.update(attributes)
    return "file.nc"


@pytest.mark.parametrize(
    ("stored", "attributes"),
    [
        (np.int16([2, 4, 6, 9]), {"scale_factor": [0.5], "_FillValue": np.int16([-1]), "valid_max": np.int16(9)}),
        (np.int16([-2, 0, 2, 5]), {"scale_factor": np.float32(0.5), "add_offset": 2, "valid_range": [1.0, 4.5]}),
        (np.int8([32, 64, 96, -112]), {"scale_factor": 1 / 32, "_Unsigned": "true", "valid_range": np.int8([0, -1])}),
    ],
)
def test_packed_values_are_unpacked(stored, attributes):
    assert data(written(stored, **attributes)) == B.tolist()


@pytest.mark.parametrize(
    ("third", "attributes"),
    [
        (-9999, {"_FillValue": [-9999.0]}),
        (1e20, {"missing_value": [-1.0, 1e20]}),
        (-1, {"valid_min": 0}),
        (7, {"valid_range": [0, 6], "scale_factor": 0.5}),
        (9.969209968386869e36, {"fillvalue": 9.969209968386869e36}),
    ],
)
def test_missing_values_are_refused_with_their_place(third, attributes):
    message = refusal(data, written(np.float32([1, 2, third, 4]), **attributes))
    assert message.startswith("file.nc:b: entry 3:") and "is masked" in message


@pytest.mark.parametrize(
    ("stored", "fill"), [(np.float64([1, 2, -999.9, 4]), np.float32(-999.9)), (np.int16([1, 2, -9999, 4]), "-9999")]
)
def test_a_missing_value_of_another_type(stored, fill):
    assert refusal(data, written(stored, missing_value=fill)).startswith("file.nc:b: entry 3:")


@pytest.mark.filterwarnings("ignore:file.nc. taking signal")
@pytest.mark.parametrize("title", ["y", "This is a netCDF dimension but not a netCDF variable.         4"])
def test_a_dimension_named_y_is_not_the_data(title):
    with h5py.File("file.nc", "w") as file:
        file["y"], file["signal"] = np.arange(4.0), B
        file["y"].make_scale(title)
    assert data("file.nc") == B.tolist()
    if title == "y":
        assert data("file.nc:y") == [0, 1, 2, 3]


def test_the_classic_format_is_named():
    assert "classic netCDF" in refusal(data, saved(b"CDF\x01" + bytes(40), "old.nc"))


@pytest.mark.parametrize(
    "true",
    [np.array(["true"], h5py.string_dtype()), np.array([b"TRUE"]), np.bytes_("true "), "True"],
    ids=["type string", "array of bytes", "padded characters", "scalar string"],
)
def test_unsigned_is_understood_however_the_text_is_stored(true):
    assert data(written(np.int8([1, 2, -56, -1]), _Unsigned=true)) == [1, 2, 200, 255]


@pytest.mark.parametrize("fill", [np.int8(-1), np.uint8(255), np.int16(255)])
def test_an_unsigned_fill_value_may_have_a_sign_or_none(fill):
    assert refusal(data, written(np.int8([1, 2, -1, 4]), _Unsigned="true", _FillValue=fill)).startswith(
        "file.nc:b: entry 3:"
    )
