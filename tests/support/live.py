"""An agent's data intake on its own: no event loop, no network, and a look at the file only when asked."""

from datetime import UTC, datetime

from dsad_agent.readings.documents import Delivery, Readings
from dsad_agent.readings.ledger import Ledger
from dsad_agent.readings.options import LiveOptions, Window
from dsad_model.document import Model
from dsad_model.settings import ModelConfig
from support.samples.tables import records_of

HEADER = "time,x,y\n"
FIRST = 1_704_067_200  # the time of row 0, as 2024 began


def lines(start, stop):
    """Lines of a log whose row number i has x = i + 0.25 and y = i."""
    return "".join(f"{minute(i)},{i}.25,{i}\n" for i in range(start, stop))


def minute(number):
    return f"{datetime.fromtimestamp(FIRST + 60 * number, UTC):%Y-%m-%d %H:%M}"


def timed(start, stop, plus=0):
    """The same rows as messages."""
    return [{"time": minute(i), "x": i + 0.25, "y": i + plus} for i in range(start, stop)]


def rows(start, stop):
    return [{"x": i + 0.25, "y": i} for i in range(start, stop)]


def band_model(lower=-1.0, upper=1.0, version=1):
    """Predicts the 10% and 90% quantiles of y as x + lower and x + upper."""
    fit = {
        "penalty": "none",
        "lambda": 0,
        "coefficients": {"x": 1},
        "objective": 1,
        "gap": 0,
        "converged": True,
    }
    fits = [fit | {"tau": 0.1, "intercept": lower}, fit | {"tau": 0.9, "intercept": upper}]
    return Model.model_validate(
        {"target": "y", "features": ["x"], "version": version, "screen": True, "fits": fits}
    )


class Device:
    def __init__(self, folder):
        self.path = folder / "log.csv"
        self.state_dir = folder / "state"
        self.state_dir.mkdir()
        self.database = self.state_dir / "readings.sqlite"
        self.config = ModelConfig.parse({"target": "y", "tau": [0.1, 0.9]})
        self.window = Window()
        self.model = None
        self.ledger = None

    def configure(self, **changes):
        self.config = ModelConfig.parse(self.config.model_dump(by_alias=True) | changes)

    def start(self, data=True):
        self.stop()
        options = LiveOptions(self.path if data else None, window=self.window)
        self.ledger = Ledger(options, self.state_dir, self.config)
        self.table = self.ledger.first_table(self.model)
        return self.values()

    def stop(self):
        if self.ledger:
            self.ledger.close()
        self.ledger = None

    def append(self, text, path=None):
        with (path or self.path).open("a") as file:
            file.write(text)

    def send(self, records, key=None, **packet):
        delivery = Delivery(Readings(rows=records, idempotency_key=key), **packet)
        [outcome] = self.ledger.add_sent([delivery], self.model)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def delete(self, first, last):
        """By the numbers of `lines`."""
        self.table, count = self.ledger.erase((FIRST + 60 * first, FIRST + 60 * last), self.model)
        return count

    def undo(self):
        self.table = self.ledger.erase(None, self.model)[0]
        return self.values()

    def look(self):
        """The target's values, after one look at the file."""
        self.table = self.ledger.refresh(self.model) or self.table
        return self.values()

    def values(self, name="y"):
        return self.table.column(name).cells() if self.table.rows else []

    @property
    def alerts(self):
        return self.ledger.monitor.alerts("device", self.model)

    def assert_same_after_restart(self, **options):
        self.look()
        before = self.table
        self.start(**options)
        assert records_of(self.table) == records_of(before)
        assert self.table.digest() == before.digest()
