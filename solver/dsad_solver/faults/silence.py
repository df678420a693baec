from dsad_solver.faults.streams import *  # noqa: F403
