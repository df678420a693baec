"""Real `dsad agent` processes on loopback, for `dsad fit --processes`, the demo and benchmarks."""

from dsad.launcher.network import PATIENT, LocalNetwork

__all__ = ["PATIENT", "LocalNetwork"]
