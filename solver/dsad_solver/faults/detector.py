from dsad_solver.faults import *  # noqa: F403
