"""The tables of what protons and nuclei make along their paths, in a run with nuclei or antiprotons.

Production is sampled separately from destruction. A packet makes an attempt each time that it has crossed a fixed
column of gas, and goes on unchanged. On average, an attempt gives the true numbers of fragments, antiprotons and
leptons. engine.fragment_weights chooses their weights so that a rare isotope has as many packets as a common one.
"""

import math
from typing import NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats

#: Weights and attempts are tabulated at these values of p / (m c), which a fragment shares with its parent.
PER_DECADE = 4
PROPER_SPEEDS = np.logspace(-2, 7, 9 * PER_DECADE + 1)
LOG_FIRST, PER_LOG = math.log(PROPER_SPEEDS[0]), PER_DECADE / math.log(10)
#: In the column that spaces attempts, a helium nucleus counts as this many of hydrogen.
HELIUM_COUNTS = 2.0


class Production(NamedTuple):
    #: The channels of the parent with the code c go from `first[c]` to `first[c + 1]`.
    first: Array = np.zeros(0, np.int64)
    fragments: Array = np.zeros(0, np.int64)
    #: [energy of spallation.ENERGIES, target, channel], in millibarn.
    cross_sections: Array = np.zeros((0, 2, 0), np.float32)
    #: [species, node]: attempts per column, in cm^2.
    attempts: Floats = np.zeros((0, 0))
    #: [species, node]: the logarithm of the weight that a new packet should have.
    log_weights: Floats = np.zeros((0, 0))
    #: [node]: the logarithm of the nucleons in a typical primary packet.
    log_nucleons: Floats = np.zeros(0)
    #: The two tables of antiprotons.yields. They are empty in a run without antiprotons.
    antiproton_shares: Floats = np.zeros((0, 0))
    antiproton_outcomes: Array = np.zeros((0, 2, 2), np.float32)
