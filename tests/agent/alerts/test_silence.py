"""A sensor that stops sending."""

from dsad_agent.alerts.silence import Silence


def test_silence_is_judged_by_the_sensors_own_pace():
    silence = Silence()
    assert silence.reason("y", 0, 1e6) is None
    for minute in range(20):
        silence.note_arrival(60.0 * minute)
    assert silence.reason("y", 0, 60 * 25) is None
    assert silence.reason("y", 0, 60 * 31) == "no reading for over 10 minutes"
