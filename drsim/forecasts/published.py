"""Day-ahead prices: known once they are published, and repeating the last such day after that."""

from datetime import datetime, time, timedelta

from drsim.core.spec import ClockText, Spec
from drsim.core.timeline import parse_clock
from drsim.forecasts.persistence import Persistence


class Published(Persistence):
    name = "published"
    is_listed = False

    class Keys(Spec):
        prices_published_at: ClockText

    def known_steps(self, step: int) -> int:
        """Those that lie wholly in today, and in tomorrow too once its prices are out."""
        timeline = self.episode.timeline
        now = timeline.local(step * timeline.step_s)
        clock_s = now.hour * 3600 + now.minute * 60 + now.second
        days = 1 + (clock_s >= parse_clock(self.keys.prices_published_at))
        until = datetime.combine(now.date() + timedelta(days=days), time(), now.tzinfo)
        return int((until.timestamp() - now.timestamp()) // timeline.step_s)
