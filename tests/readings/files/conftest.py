import pytest

from dsad_model.settings import ModelConfig
from dsad_readings.files import read_table
from dsad_readings.table.column_check import check_columns


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "device.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    """Read and check some content, as an agent does with its file."""

    def read(content, target="y", **options):
        config = ModelConfig(target=target, **options)
        table = read_table(write(content), config)
        check_columns(table, config)
        return table

    return read


@pytest.fixture(params=[2**18, 64], ids=["one block", "many blocks"])
def any_block_size(request, monkeypatch):
    monkeypatch.setattr("dsad_readings.files.text.BLOCK_LENGTH", request.param)
