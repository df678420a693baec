"""A device's rows over time: its data file, readings that are sent to it, the window, and alerts."""

from dsad_agent.live.options import Broker, LiveOptions, Window
from dsad_agent.live.service import Live

__all__ = ["Broker", "Live", "LiveOptions", "Window"]
