from dsad_model.prediction.neighbours.drift import *  # noqa: F403
from dsad_model.prediction.neighbours.drift import DeviceHistory, DriftVerdict

Experience = DeviceHistory
Judgement = DriftVerdict
