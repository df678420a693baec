# Prometheus rules for a dsad network. Scrape every agent's /metrics under the job name `dsad`.
groups:
  - name: dsad
    rules:
      - alert: DsadAgentDown
        expr: up{job="dsad"} == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The agent does not answer"}
      - alert: DsadDeviceMissing
        expr: dsad_unreachable_devices > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "A device is out of reach; see dsad status"}
      - alert: DsadSensorSilent
        expr: dsad_sensor_silent == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The sensor sends no values"}
      - alert: DsadFitFailed
        expr: dsad_state{state="failed"} == 1
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "The fit has failed; the last model is served"}
      - alert: DsadFitStuck
        expr: dsad_fit_seconds > 1800
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "A fit has run for half an hour"}
      - alert: DsadDrift
        expr: dsad_drift == 1
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "An episode has lasted: readings have parted from what is usual"}
      - alert: DsadLimit
        expr: dsad_limit_likely == 1
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "The forecast is likely to pass a limit"}
      - alert: DsadQuarantine
        expr: dsad_quarantined == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The readings look broken, and are set aside"}
      - alert: DsadModelOutdated
        expr: dsad_model_outdated == 1
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "No model has the present settings yet"}
      - alert: DsadProblem
        expr: dsad_problems > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The agent has a lasting problem, such as a full disk"}
