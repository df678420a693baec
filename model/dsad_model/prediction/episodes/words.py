"""An episode as a sentence."""

from datetime import UTC, datetime

import numpy as np

from dsad_model.prediction.episodes.detector import Episode
from dsad_readings.syntax.units import unit_in_name
from dsad_readings.times.zones import offsets_at

_UNREST = {"noisy": "far more restless than usual", "quiet": "far steadier than usual"}
_ENDINGS = {
    "new_normal": ", and that is now the new normal",
    "withdrawn": ", by readings that have since changed",
}


def described(episode: Episode, target: str, unit: str | None, zone: str | None) -> str:
    """Such as "load is 8 kW above normal since Monday 3 June 14:00"."""
    size = np.format_float_positional(abs(episode.size), 2, fractional=False, trim="-")
    size = " ".join(filter(None, [size, unit or unit_in_name(target)]))
    how = _UNREST.get(episode.kind, f"{size} {'above' if episode.direction == 'high' else 'below'} normal")
    start, last = (_clock_text(each, zone) for each in (episode.start, episode.last))
    if episode.kind == "spike":
        text = f"{target} was {how} at {start}" + (
            ", and is back to normal" if episode.outcome == "over" else ""
        )
    elif episode.outcome == "over":
        text = f"{target} is back to normal. It was {how} from {start} to {last}"
    else:
        text = f"{target} {'was' if episode.outcome == 'withdrawn' else 'has been'} {how} since {start}"
    return text + _ENDINGS.get(episode.outcome or "", "")


def _clock_text(moment: float, zone: str | None) -> str:
    shown = datetime.fromtimestamp(moment + offsets_at(np.array([moment]), zone)[0], UTC)
    return f"{shown:%A} {shown.day} {shown:%B %H:%M}{'' if zone else ' UTC'}"
