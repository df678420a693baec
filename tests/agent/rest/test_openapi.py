"""Schemathesis sends what /openapi.json allows and forbids to a real agent, and checks the answers."""

import subprocess
import sys

from support.cluster import Cluster

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_schema_conformance",
    "negative_data_rejection",
    "ignored_auth",
    "unsupported_method",
]


def test_the_agent_keeps_to_its_openapi_document(tmp_path):
    with Cluster(tmp_path, "a", model={"tau": [0.1, 0.9]}, token="t0ken") as cluster:
        agent = cluster.start("a")
        cluster.wait_for_model()
        paths = agent.get("/openapi.json").json()["paths"]
        assert {"/v1/status", "/v1/model", "/v1/predict", "/v1/readings", "/v1/refit"} <= set(paths)
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{agent.url}/openapi.json"]
        command += ["--header", "Authorization: Bearer t0ken", "--checks", ",".join(CHECKS)]
        command += [
            "--max-examples",
            "15",
            "--generation-deterministic",
            "--phases",
            "examples,coverage,fuzzing",
        ]
        command += ["--exclude-path-regex", "^/static/"]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert run.returncode == 0, run.stdout + run.stderr
        assert "Traceback" not in agent.log()
