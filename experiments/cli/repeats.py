"""A flag that takes one value keeps the last of several, and says so."""

import sys
from collections import Counter
from typing import Any

from typer.core import TyperCommand


class NotesRepeats(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        kept, _, given = self.make_parser(ctx).parse_args(list(args))
        for flag, times in Counter(given).items():
            if times > 1 and not flag.multiple and not getattr(flag, "is_flag", False):
                print(
                    f"drsim: warning: {flag.opts[0]} is given {times} times, "
                    f"and only the last counts: {kept[str(flag.name)]}",
                    file=sys.stderr,
                )
        return super().parse_args(ctx, args)
