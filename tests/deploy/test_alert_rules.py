"""The Prometheus rules, run by promtool."""

import re
import subprocess

import yaml

from support.outside import ROOT, program

RULES = ROOT / "deploy" / "alerts.yml"
# Each alert's series, with a sound and a troubled value.
SERIES = {
    "DsadAgentDown": ("up", {"job": "dsad"}, 1, 0),
    "DsadDeviceMissing": ("dsad_unreachable_devices", {}, 0, 2),
    "DsadSensorSilent": ("dsad_sensor_silent", {}, 0, 1),
    "DsadFitFailed": ("dsad_state", {"state": "failed"}, 0, 1),
    "DsadFitStuck": ("dsad_fit_seconds", {}, 60, 4000),
    "DsadDrift": ("dsad_drift", {}, 0, 1),
    "DsadLimit": ("dsad_limit_likely", {}, 0, 1),
    "DsadQuarantine": ("dsad_quarantined", {}, 0, 1),
    "DsadModelOutdated": ("dsad_model_outdated", {}, 0, 1),
    "DsadProblem": ("dsad_problems", {}, 0, 1),
}


def test_each_alert_fires_on_its_trouble_and_not_before(tmp_path):
    rules = {rule["alert"]: rule for rule in yaml.safe_load(RULES.read_text())["groups"][0]["rules"]}
    assert rules.keys() == SERIES.keys()
    tests = []
    for name, (metric, labels, sound, troubled) in SERIES.items():
        series = metric + "{" + ",".join(f'{key}="{value}"' for key, value in labels.items()) + "}"
        fired = {"exp_labels": labels | rules[name]["labels"], "exp_annotations": rules[name]["annotations"]}
        checks = [
            {"eval_time": at, "alertname": name, "exp_alerts": alerts}
            for at, alerts in (("89m", []), ("170m", [fired]))
        ]
        values = f"{sound}+0x90 {troubled}+0x90"
        tests.append(
            {
                "interval": "1m",
                "input_series": [{"series": series, "values": values}],
                "alert_rule_test": checks,
            }
        )
    (tmp_path / "test.yml").write_text(yaml.safe_dump({"rule_files": [str(RULES)], "tests": tests}))
    done = subprocess.run(
        [program("promtool"), "test", "rules", tmp_path / "test.yml"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_agent_has_every_metric_that_they_use():
    source = (ROOT / "agent/dsad_agent/rest/metrics.py").read_text()
    assert [name for name in re.findall(r"dsad_\w+", RULES.read_text()) if f'"{name}"' not in source] == []
