"""The demo's colours: middle tones, which show on light terminals and on dark ones."""

from headcount.demo.moment import Moment

QUIET = "color(244)"
FAINT = "color(241)"
RED = "color(196)"
BLUE = "color(33)"
EXACT = "color(35)"
LOW = "color(69)"
HIGH = "color(172)"
_KINDS = ["color(99)", "color(32)", "color(37)", "color(178)", "color(169)", "color(106)"]


def level_colour(level: int) -> str:
    return _KINDS[(level - 1) % len(_KINDS)]


def output_colour(moment: Moment, agent: int) -> str:
    output, plan = moment.outputs[agent], moment.plan
    if output is None:
        return QUIET
    if plan.rules.protocol.counts and not isinstance(output, str):
        return EXACT if output == plan.agents else LOW if output < plan.agents else HIGH
    return _KINDS[sum(ascii(output).encode()) % len(_KINDS)]
