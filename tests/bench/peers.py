"""Contenders that answer on 1,000 rows and on no more. A child process imports them by name."""

import signal
import time

import numpy as np


def dies(problem, rows):
    return np.zeros(9) if rows <= 1000 else signal.raise_signal(signal.SIGKILL)


def hangs(problem, rows):
    return np.zeros(9) if rows <= 1000 else time.sleep(60)


def raises(problem, rows):
    if rows > 1000:
        raise MemoryError
    return np.zeros(9)
