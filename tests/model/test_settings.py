import json
import subprocess
import sys

import pytest

from dsad_errors import InputError
from dsad_migrations.settings import fitted_under
from dsad_model.settings import ModelConfig
from support.outside import ROOT


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": 1}, "tau: must lie strictly between 0 and 1, not 1"),
        ({"tau": "0.5,half"}, "tau: .*'half'"),
        ({"tau": float("nan")}, "tau: .*finite"),
        ({"gamma": 1}, "gamma must be above 1 for mcp"),
        ({"penalty": "scad", "gamma": 2}, "gamma must be above 2 for scad"),
        ({"penalty": "lasso", "gamma": 3}, "gamma applies to mcp and scad"),
        ({"lambda": -1}, "lambda: must be 'auto' or a number"),
        ({"lambda": True}, "lambda: must be 'auto' or a number"),
        ({"max_rounds": True}, "max_rounds cannot be true"),
        ({"lamda": 1}, "unknown key 'lamda'. Did you mean 'lambda'"),
        ({"omega": 3}, "omega applies only to schedule 'paper'"),
        ({"features": "a,y"}, "'y' is the target"),
        ({"features": "a,a"}, "'a' is named twice"),
        ({"standardize": True, "no-standardize": True}, "standardize is given twice"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        ModelConfig.parse({"target": "y", **options})


def test_spellings_of_the_command_line_are_accepted():
    config = ModelConfig.parse({"target": "y", "tau": "0.9, 0.1", "no-standardize": True, "na_values": -200})
    assert (config.tau, config.standardize, config.na_values) == ((0.1, 0.9), False, ("-200",))


def test_neighbours_need_not_agree_on_how_files_are_written_or_on_spelling_out_defaults():
    plain = ModelConfig.parse({"target": "y"})
    assert (
        plain.shared()
        == ModelConfig.parse({"target": "y", "decimal": ",", "gamma": 2.4, "tol": 1e-6}).shared()
    )


RACE = """
import sys, time
from concurrent.futures import ThreadPoolExecutor
from dsad_model.settings import ModelConfig

def levels(turn):
    time.sleep(turn / 1000)
    return ModelConfig.parse({"target": "y"}).model_dump(mode="json")["tau"]

sys.setswitchinterval(1e-5)
print(list(ThreadPoolExecutor(12).map(levels, range(12))))
"""


def test_threads_that_are_the_first_to_use_a_config_all_get_the_whole_of_it():
    """pydantic builds a class on first use. Old versions meanwhile gave other threads its parent."""
    ran = subprocess.run([sys.executable, "-c", RACE], capture_output=True, text=True, check=False)
    assert ran.stdout.strip() == str([[0.5]] * 12), ran.stderr


STORED = [
    json.loads(line) for line in (ROOT / "tests/formats/settings-digests-1.jsonl").read_text().splitlines()
]


@pytest.mark.parametrize("stored", STORED, ids=lambda stored: f"{stored['release']} {stored['options']}")
def test_what_a_release_stored_has_the_same_settings_unless_they_changed(stored):
    same, other = (
        ModelConfig.parse({"target": "y", **stored["options"], "keep": keep}) for keep in ("", "a")
    )
    assert fitted_under({"settings": stored["digest"]}, same.shared())
    assert not fitted_under({"settings": stored["digest"]}, other.shared())


@pytest.mark.parametrize(
    ("change", "is_same"),
    [({}, True), ({"features": "NO2,CO"}, True), ({"features": "CO"}, False), ({"terms": "auto"}, False)],
)
def test_a_model_without_a_digest_is_judged_by_what_it_names(change, is_same):
    model = json.loads((ROOT / "tests/formats/model-1.json").read_text())
    options = {"target": "PM2.5", "tau": [0.1, 0.9], "penalty": model["fits"][0]["penalty"]}
    assert fitted_under(model, ModelConfig.parse(options | change).shared()) == is_same


def test_a_new_setting_leaves_the_digest_alone():
    class Later(ModelConfig):
        novelty: int = 3

    assert Later(target="y").digest == ModelConfig(target="y").digest != Later(target="y", novelty=4).digest
