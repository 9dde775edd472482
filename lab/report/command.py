"""The command line that repeats an experiment."""

import shlex
from collections.abc import Sequence

from pacecast.channel.loss.models import Channel, Trace
from pacecast.lab.experiment import Experiment
from pacecast.sender.coding.modes import ModeSelector
from pacecast.sender.coding.plan import label
from pacecast.sender.coding.scheme import Scheme


def command_of(experiment: Experiment, words: Sequence[str]) -> tuple[str, list[str]]:
    """From the command's name and own options: the line, and what it cannot say."""
    plan, (losses, gaps) = experiment.plan, channel_words(experiment.channel)
    for choice in plan.scheme, plan.beta:
        if isinstance(choice, Scheme | ModeSelector):
            gaps.append(f"{label(choice)} was given as an instance: add its parameters.")
        elif isinstance(choice, type) and (choice.__module__ == "__main__" or "<" in label(choice)):
            gaps.append(f"Put {choice.__name__} in a file, and name it as file.py:Class.")
    options = [w for name, value in experiment.options().items() for w in (f"--{name}", str(value))]
    return shlex.join(["pacecast", *words, *losses, *options]), gaps


def channel_words(channel: Channel) -> tuple[list[str], list[str]]:
    """The options that rebuild a channel, and what they cannot say."""
    if isinstance(channel, Trace) and not (channel.path or channel.parts):
        gap = "The trace was an array: write TRACE.csv with its save method."
        return ["--trace", "TRACE.csv"], [gap]
    return channel.arguments(), []
