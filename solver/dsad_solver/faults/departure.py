from dsad_solver.faults.drift import *  # noqa: F403
