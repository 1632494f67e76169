"""Isotherms as users write them. Run as a script, it prints the table of their curves.

stored/own-isotherms-1/outlets.csv is what that printed with the first version.
"""

import math
import sys
from dataclasses import dataclass

import numpy as np
from scipy import special

import transport_fem as tf


@dataclass(frozen=True)
class Own(tf.Isotherm):
    capacity: float = 3.0
    affinity: float = 2.0


class InArithmetic(Own):
    def sorbed(self, C):
        return self.capacity * (1 - self.operations["exp"](-self.affinity * C))


class WithExp(Own):
    def sorbed(self, C):
        return self.capacity * (1 - np.exp(-self.affinity * C))


class WithAKink(Own):
    def sorbed(self, C):
        return self.capacity * np.where(np.real(C) < 0.4, self.affinity * C, 0.4 + C)


class Steep(Own):
    def sorbed(self, C):
        return self.capacity * np.sqrt(np.asarray(C)) * math.log(self.affinity)


class WithSciPy(Own):
    def sorbed(self, C):
        return (
            self.capacity * special.lambertw(C + 0j)
            if np.iscomplexobj(C)
            else self.capacity * special.lambertw(C).real
        )


class WithABranch(Own):
    def sorbed(self, C):
        return self.capacity * C / (1 + C) if self.affinity == 2 else self.capacity * C


class Shifted(tf.Langmuir):
    def sorbed(self, C):
        return super().sorbed(C) + 0.5 * C


ISOTHERMS = [kind() for kind in Own.__subclasses__()] + [Shifted(3.0, 2.0)]


def column(isotherm, **time):
    bed = tf.Sorption(porosity=0.4, velocity=1.0, dispersion=0.03, isotherm=isotherm)
    ends = {"left": tf.Inflow(steps=[[0, 1], [2, 0]]), "right": tf.Outflow()}
    mesh, space, output = tf.interval(1.0, 10), tf.Space(degree=3), tf.Output(samples=21)
    return tf.Problem(bed, mesh, ends, tf.Time(5.0, **time), space=space, output=output)


def outlet(isotherm):
    return tf.run(column(isotherm)).outlet[:, 0]


if __name__ == "__main__":
    names = ",".join(type(one).__name__ for one in ISOTHERMS)
    np.savetxt(
        sys.stdout, np.transpose([*map(outlet, ISOTHERMS)]), "%.10f", ",", header=names, comments=""
    )
