"""Experiments: predict, simulate and emulate, on any of the loss models."""

from pacecast.analysis import Prediction
from pacecast.channel.loss.models import Bernoulli, Bursty, Changing, GilbertElliott, Trace
from pacecast.channel.loss.trace import read_trace
from pacecast.lab.emulator import emulate
from pacecast.lab.prediction import fair_beta, predict
from pacecast.lab.run import Run
from pacecast.lab.simulator import simulate
from pacecast.lab.slot_log import History, read_slot_log
from pacecast.lab.virtual.service import netsim
from pacecast.lab.waits import Waits

__all__ = [
    "Bernoulli",
    "Bursty",
    "Changing",
    "GilbertElliott",
    "History",
    "Prediction",
    "Run",
    "Trace",
    "Waits",
    "emulate",
    "fair_beta",
    "netsim",
    "predict",
    "read_slot_log",
    "read_trace",
    "simulate",
]
