"""Limits on import and export that change in time, such as a grid operator's dimming."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from drsim.core.errors import InputError
from drsim.core.spec import DurationOrZero
from drsim.core.timeline import Timeline
from drsim.grid.charges.base import Arrays, Charge
from drsim.grid.connection import Connection
from drsim.signals.channel import Channel
from drsim.signals.fields import NO_LIMIT_KW, LimitSignal, signal_fields
from drsim.signals.kinds import Withheld
from drsim.signals.notice import Notice, Tightenings


class LimitCharge(Charge):
    """A meter interval's limit is the least that the signal takes in it."""

    import_limit_kw: LimitSignal = None
    export_limit_kw: LimitSignal = None
    limit_notice: DurationOrZero | None = None

    @model_validator(mode="after")
    def _check_notice(self) -> Self:
        if self.limit_notice is not None and not signal_fields(self):
            raise InputError(
                "has no limit to announce; add import_limit_kw or export_limit_kw",
                ("limit_notice",),
            )
        return self

    def channels(self, timeline: Timeline) -> dict[str, Channel]:
        return {
            key: Channel(getattr(self, key).curve(timeline), extreme=np.minimum)
            for key in signal_fields(self)
        }

    def notices(self, timeline: Timeline) -> dict[str, Notice]:
        notice_s = None if self.limit_notice is None else self.limit_notice.total_seconds()
        return dict.fromkeys(signal_fields(self), Tightenings(notice_s))

    def unannounced(self) -> dict[str, Any]:
        return {} if self.limit_notice is None else dict.fromkeys(signal_fields(self), Withheld())

    @staticmethod
    def limits_kw(rates: Mapping[str, Any], inputs: Arrays) -> tuple[Any, Any]:
        import_kw, export_kw = (
            np.where(inputs[key] < NO_LIMIT_KW, inputs[key], np.inf) if key in inputs else np.inf
            for key in ("import_limit_kw", "export_limit_kw")
        )
        return import_kw, export_kw

    def formulate(self, connection: Connection) -> None:
        """The connection keeps every charge's `limits_kw` itself."""
