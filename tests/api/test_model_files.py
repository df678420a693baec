import errno
import os

import numpy as np
import pytest

from dsad import InputError, fit_network, load_model, save_model
from support.outside import ROOT

SAMPLE = ROOT / "tests/formats/model-1.json"


def test_a_saved_model_loads_with_the_same_bits(data, tmp_path):
    model = fit_network(
        data.xs, data.ys, tau=[0.1, 0.9], lambda_=0.05, holdout=0.2, feature_names=list("αβγδε")
    ).model
    save_model(model, str(tmp_path / "model.json"))
    assert load_model(tmp_path / "model.json") == model
    assert os.listdir(tmp_path) == ["model.json"]


def test_format_1_stays_readable():
    model = load_model(SAMPLE)
    assert (model.target, model.features, model.tau) == ("PM2.5", ["NO2", "CO"], [0.1, 0.9])
    np.testing.assert_allclose(model.predict(np.array([[10.0, 500.0]])), [[37.5391366, 56.3381086]])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_model_that_windows_saved_again_is_the_same(tmp_path, encoding):
    (tmp_path / "model.json").write_text(SAMPLE.read_text(), encoding=encoding, newline="\r\n")
    assert load_model(tmp_path / "model.json") == load_model(SAMPLE)


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "model.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match=r"cannot write .*model\.json: No space"):
        save_model(load_model(SAMPLE), path)
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["model.json"]


def test_saving_through_a_link_keeps_the_link(tmp_path):
    (tmp_path / "latest.json").symlink_to("monday.json")
    save_model(load_model(SAMPLE), tmp_path / "latest.json")
    assert (tmp_path / "latest.json").is_symlink()
    assert load_model(tmp_path / "monday.json") == load_model(SAMPLE)


def test_only_a_model_is_saved(tmp_path):
    with pytest.raises(InputError, match="model must be a dsad"):
        save_model({"format": 1}, tmp_path / "model.json")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        (b"", "invalid JSON"),
        (b'{"format": 1, "target": "y", "fea', "invalid JSON"),
        (b"\x80\x04\x95", "damaged"),
        (b"\x80\x04N.", "no fitted dsad model"),
        (b"[]", "no 'format' key"),
        (b'{"format": 99}', "format 99 is unknown"),
        (b'{"format": 1, "target": "y", "features": []}', "fits is required"),
    ],
)
def test_a_file_that_is_no_model_is_named_with_the_cause(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "model.json").write_bytes(content)
    with pytest.raises(InputError, match=rf"model\.json: .*{cause}"):
        load_model(tmp_path / "model.json")
