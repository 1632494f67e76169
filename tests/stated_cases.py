"""Cases that can be stated in any units. Each is written in metres, seconds, moles and kilograms.

The sizes of the units are listed here, apart from the package's own registry.
"""

import random
from typing import NamedTuple

SIZES = {
    "length": {"m": 1, "cm": 1e-2, "mm": 1e-3, "\u00b5m": 1e-6, "km": 1e3, "ft": 0.3048},
    "time": {
        "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400, "month": 2629800, "a": 31557600,
    },
    "volume": {"m^3": 1, "L": 1e-3, "mL": 1e-6, "uL": 1e-9, "gal": 3.785411784e-3},
    "density": {"kg/m^3": 1, "g/mL": 1e3, "g/cm\u00b3": 1e3, "mg/L": 1e-3},
    "pressure": {"Pa": 1, "kPa": 1e3, "bar": 1e5, "mH2O": 9806.65},
    "moles": {"mM": 1, "M": 1e3, "uM": 1e-3, "nmol/L": 1e-6, "mol/m^3": 1},
    "mass": {"g/L": 1, "mg/L": 1e-3, "ppb": 1e-6, "ppm": 1e-3, "ng/mL": 1e-6, "kg/m3": 1},
}  # fmt: skip
SPECIES = ["S", "A", "B"]


class Stated(NamedTuple):
    """A value in the powers of some units. A species' name stands for its concentration."""

    value: float
    powers: dict


def of(value, **powers):
    """A value that may be stated as a quantity or as a bare number."""
    return Stated(value, powers)


class Statement:
    """One random choice of a case's units, and of how each of its values is written."""

    def __init__(self, seed, names, amounts="moles", quantities=0.6):
        self._random, self._quantities = random.Random(seed), quantities
        self._choices = {**SIZES, **dict.fromkeys(names, SIZES[amounts])}
        self.units = {kind: self._any(kind) for kind in self._choices}
        self.names = names

    def size(self, **powers):
        """The size of a bare 1 with these powers."""
        size = 1.0
        for kind, power in powers.items():
            size *= self._choices[kind][self.units[kind]] ** power
        return size

    def bare(self, value, **powers):
        """A value that only a bare number can state, such as one in a formula."""
        return value / self.size(**powers)

    def tables(self, case):
        """The tables of a case file, with its [units]."""
        tables = self._written(case)
        units = {kind: self.units[kind] for kind in ("length", "time", "volume", "density")}
        units["concentration"] = {name: self.units[name] for name in self.names}
        if "viscosity" in case.get("flow", ()):
            units["pressure"] = self.units["pressure"]
        return tables | {"units": units}

    def _written(self, value):
        if isinstance(value, dict):
            return {key: self._written(entry) for key, entry in value.items()}
        if isinstance(value, list):
            return list(map(self._written, value))
        if not isinstance(value, Stated):
            return value
        if self._random.random() > self._quantities:
            return self.bare(value.value, **value.powers)
        number, text = value.value, ""
        for kind, power in sorted(value.powers.items(), key=lambda item: -item[1]):
            unit = self._any(kind)
            number /= self._choices[kind][unit] ** power
            text += f" {'/' * (power < 0)}({unit})" * abs(power)
        return f"{number!r}{text}"

    def _any(self, kind):
        return self._random.choice(list(self._choices[kind]))


def length(value):
    return of(value, length=1)


def time(value):
    return of(value, time=1)


def rate(value):
    return of(value, time=-1)


def speed(value):
    return of(value, length=1, time=-1)


def spreading(value):
    return of(value, length=2, time=-1)


def flow(value):
    return of(value, volume=1, time=-1)


def each(values, power=1, **others):
    """A table by species, of values that have the concentration in them."""
    return {name: of(value, **{name: power}, **others) for name, value in values.items()}


def sorbed(values):
    return each(values, density=-1)


def chemistry(kind, u, near):
    """The keys of a model of SPECIES. `near` gives a random number close to its argument."""
    langmuir = {
        "kind": "langmuir",
        "capacity": sorbed({"A": near(4e-3), "B": near(3e-3)}),
        "affinity": each({"A": near(1), "B": near(2)}, -1),
    }
    linear = {"kind": "linear", "coefficient": {"A": of(near(1e-3), density=-1)}}
    exchange = {
        "kind": "steric-mass-action",
        "salt": "S",
        "ionic_capacity": of(near(0.2), S=1, density=-1),
        # With a charge of n, the affinity is a volume per mass to the power 1 - n.
        "affinity": {"A": u.bare(near(200), density=1), "B": u.bare(near(1e5), density=2)},
        "charge": {"A": 2, "B": 3},
        "shielding": {"A": near(10), "B": near(20)},
    }
    capacity, affinity = u.bare(near(4e-3), A=1, density=-1), u.bare(near(1), A=-1)
    kinds = {
        "linear": {"isotherm": linear},
        "langmuir": {"isotherm": langmuir},
        "freundlich": {
            "isotherm": {
                "kind": "freundlich",
                "coefficient": {"A": u.bare(near(1e-3), A=0.3, density=-1)},
                "exponent": 0.7,
            }
        },
        "sips": {"isotherm": langmuir | {"kind": "sips", "exponent": 1.2, "competitive": True}},
        "bi-langmuir": {
            "isotherm": langmuir
            | {
                "kind": "bi-langmuir",
                "second_capacity": sorbed({"A": near(1e-3), "B": near(2e-3)}),
                "second_affinity": each({"A": near(0.3), "B": near(0.1)}, -1),
                "competitive": True,
            }
        },
        "steric mass action": {"isotherm": exchange},
        "kinetic ion exchange": {
            "isotherm": exchange,
            "kinetics": {
                "law": "mass-action",
                "rate": {
                    "A": u.bare(near(1e-5), time=-1, S=-2),
                    "B": u.bare(near(1e-7), time=-1, S=-3),
                },
            },
        },
        "formula": {
            "isotherm": {
                "kind": "formula",
                "q": {"A": f"{capacity}*{affinity}*A/(1 + {affinity}*A + {u.bare(0.01, S=-1)}*S)"},
            }
        },
        "implicit": {
            "isotherm": {
                "kind": "implicit",
                "residual": {"A": f"q_A/({capacity} - q_A)*exp(-q_A/{capacity}) - {affinity}*A"},
            }
        },
        "linear driving force": {
            "isotherm": langmuir,
            "kinetics": {"rate": rate(near(0.1)), "equilibrium_fraction": "30 %"},
            "initial_sorbed": sorbed({"A": near(1e-4)}),
        },
        "mass action": {
            "isotherm": langmuir,
            "kinetics": {"law": "mass-action", "rate": rate(near(0.1))},
        },
        "uptake formula": {
            "kinetics": {
                "uptake": {"A": f"{u.bare(0.1, time=-1)}*({affinity}*A*({capacity} - q_A) - q_A)"}
            }
        },
        "daughters": {
            "isotherm": linear,
            "decay": {"A": rate(near(0.01)), "B": rate(near(0.003))},
            "sorbed_decay": {"A": rate(near(0.005))},
            "products": {"A": {"B": near(0.7)}, "B": {"S": near(0.5)}},
        },
        "reaction": {
            "reactions": [
                {
                    "rate": f"{u.bare(near(1e-4), time=-1, A=-1, S=-1)}*A*S",
                    "yields": each({"A": -1, "S": -2, "B": 1}),
                }
            ]
        },
        "particles": {
            "isotherm": langmuir,
            "particles": {
                "radius": length(near(5e-5)),
                "porosity": 0.6,
                "film_coefficient": speed(near(2e-5)),
                "pore_diffusion": spreading(near(1e-10)),
                "surface_diffusion": {"A": spreading(near(1e-11))},
                "nodes": 4,
            },
        },
        "immobile water": {
            "isotherm": linear,
            "immobile": {
                "porosity": 0.2,
                "rate": rate(near(0.01)),
                "decay": rate(near(0.002)),
                "sorbed_decay": rate(near(0.001)),
            },
        },
    }
    return kinds[kind]


KINDS_OF_CHEMISTRY = [
    "linear", "langmuir", "freundlich", "sips", "bi-langmuir", "steric mass action",
    "kinetic ion exchange", "formula", "implicit", "linear driving force", "mass action",
    "uptake formula", "daughters", "reaction", "particles", "immobile water",
]  # fmt: skip
SOLID = {"kind": "sorption", "species": SPECIES, "solid_density": of(1500.0, density=1)}
GIVEN = {"output": {"estimate": False, "samples": 101}, "time": {"tolerance": 1e-5}}


def rig(u, near, kind):
    """A column with tubing, a gradient and a fraction."""
    buffer = each({"S": near(100)})
    tube = {"length": length(near(0.3)), "diameter": length(5e-4), "dispersion": spreading(1e-4)}
    return GIVEN | {
        "column": {"length": length(near(0.025)), "diameter": length(near(0.007))},
        "mesh": {"cells": 24},
        "model": SOLID
        | {"porosity": near(0.5), "dispersivity": length(near(1e-3)), "initial": buffer}
        | {"dispersion": spreading(near(1e-8))}
        | chemistry(kind, u, near),
        "upstream": [
            {"kind": "mixer", "volume": of(near(1e-7), volume=1)},
            {"kind": "tube", "volume": of(near(1e-7), volume=1)},
        ],
        "downstream": [{"kind": "tube", **tube}],
        "phase": [
            {
                "duration": time(near(40)),
                "flow_rate": flow(near(2e-8)),
                "feed": buffer | each({"A": near(1), "B": near(0.5)}),
            },
            {
                "duration": "6 CV",
                "flow_rate_to": flow(near(3e-8)),
                "feed": buffer,
                "feed_to": each({"S": near(400)}),
            },
        ],
        "fraction": [{"name": "pool", "from": time(near(30)), "to": time(near(150))}],
    }


def radial(u, near):
    case = rig(u, near, "langmuir")
    sizes = {"inner_radius": 0.002, "outer_radius": 0.008, "height": 0.005}
    return case | {"column": {key: length(near(size)) for key, size in sizes.items()}}


def routes(u, near):
    """A flow sheet whose column has a length of its own, with a recycle through a mixer."""
    case = {key: table for key, table in rig(u, near, "langmuir").items() if "stream" not in key}
    fed = {"feed": each({"S": near(100), "A": near(1)}), "feed_to": each({"B": near(0.5)})}
    ramp = {"flow_rate": flow(near(2e-8)), "flow_rate_to": flow(near(3e-8))}
    open_route = {"through": ["bed"], "to": "out"} | ramp | fed
    loop = {"through": ["bed", "tank"], "flow_rate": flow(near(1e-8))}
    return case | {
        "part": {
            "bed": {"kind": "column", "set": {"column.length": length(near(0.02))}},
            "tank": {"kind": "mixer", "volume": of(near(1e-7), volume=1)},
        },
        "phase": [{"duration": time(near(200)), "routes": [open_route, loop]}],
    }


def moving_bed(u, near):
    case = {key: rig(u, near, "langmuir")[key] for key in (*GIVEN, "column", "model")}
    bed = {"zones": [1, 1, 1, 1], "period": time(near(60)), "eluent": each({"S": near(100)})}
    bed["flow_rates"] = [flow(near(rate)) for rate in (8e-8, 2e-8, 4e-8, 1e-8)]
    bed["feed"] = each({"S": near(100), "A": near(1), "B": near(0.5)})
    return case | {"mesh": {"cells": 4}, "smb": bed, "cycle": {"repeat": 3}}


def layers(u, near):
    """A 1D mesh with a region that has its own chemistry and source."""
    amounts = [of(near(1), **{name: 1}) for name in SPECIES]
    region = {
        "where": f"x > {u.bare(0.62, length=1)}",
        "solid_density": of(near(2000), density=1),
        "dispersion": spreading(near(2e-5)),
        "dispersivity": length(near(0.02)),
        "initial": each({"A": near(0.1)}),
        "source": each({"B": near(1e-4)}, time=-1),
        "value": each({"S": near(0.3)}),
        "until": time(near(300)),
    }
    own = chemistry("daughters", u, near) | chemistry("linear driving force", u, near)
    return {
        "mesh": {
            "size": length(1.0),
            "origin": length(0.1),
            "cells": 30,
            "breaks": {"x": [length(0.62)]},
            "focus": {"x": [[length(0.3), length(0.1), 0.3]]},
        },
        "model": SOLID
        | {"porosity": 0.4, "velocity": speed(near(1e-3)), "dispersion": spreading(near(3e-5))}
        | {"source": each({"A": near(1e-4)}, time=-1), "exact": each({"A": 0.5})},
        "region": {"clay": region | own},
        "boundary": {
            "left": {"kind": "inflow", "steps": [[0, *amounts], [time(near(200)), 0, 0, 0]]},
            "right": {"kind": "outflow"},
        },
        "time": {"end": time(600.0), "step": time(5.0)},
        "output": {"estimate": False, "probes": [length(0.4)], "checkpoint_every": time(400.0)},
        "parameters": {"unused": speed(1.0)},
    }


def aquifer(u, near, dimension):
    """Wells and rain: with heads in 2D, and with pressures in 3D."""
    if dimension == 2:
        mesh = {"size": [length(100.0), length(60.0)], "cells": [12, 8], "thickness": length(8.0)}
        rain = {"recharge": speed(near(1e-8)), "recharge_value": each({"B": near(0.2)})}
        ground, lens = ({"permeability": speed(near(one))} | rain for one in (1e-4, 3e-5))
        left, screen, more = {"pressure": length(near(1.0))}, {}, {}
    else:
        mesh = {"size": [length(100.0), length(60.0), length(8.0)], "cells": [8, 6, 2]}
        viscosity = of(near(1e-3), pressure=1, time=1)
        ground = {"permeability": of(near(1e-11), length=2), "viscosity": viscosity}
        lens = {"permeability": of(near(3e-12), length=2)}
        left = {"flow_rate": [[0, flow(near(5e-4))], [time(1e7), flow(near(3e-4))]]}
        screen = {"screen": [length(1.1), length(6.3)]}
        rain = {"kind": "inflow", "recharge": speed(near(1e-8)), "value": each({"B": near(1)})}
        more = {"back": rain}
    amounts = [of(near(1), **{name: 1}) for name in SPECIES]
    right = {"pressure": of(50.0, pressure=1) if dimension == 3 else length(0.1)}
    ramp = [[0, 0, 0, 0], [time(near(5e6)), *amounts]]

    def well(x, y, rate):
        return {"at": [length(x), length(y)], "flow_rate": flow(near(rate))} | screen

    return {
        "mesh": mesh,
        "model": SOLID
        | {"porosity": 0.25, "dispersivity": [length(near(8)), length(near(2))]}
        | {"isotherm": {"kind": "linear", "coefficient": of(near(1e-4), density=-1)}},
        "flow": ground,
        "region": {"lens": {"where": f"y > {u.bare(41.3, length=1)}"} | lens},
        "boundary": more
        | {"left": {"kind": "inflow", "table": ramp} | left, "right": {"kind": "outflow"} | right},
        "well": {
            "one": well(21.0, 19.0, 5e-5) | {"value": each({"A": near(2)})},
            "two": well(33.0, 34.0, 5e-5) | {"steps": [[0, *amounts]]},
            "three": well(21.0, 34.0, 5e-5) | {"table": ramp},
            "pump": well(67.0, 28.0, -2e-4),
        },
        "time": {"end": time(2e7), "step": time(5e5)},
        "line": {"fence": {"points": [[length(50.0), length(5.0)], [length(55.0), length(50.0)]]}},
        "output": {"estimate": False, "samples": 41}
        | {"limit": each({"A": near(0.1)}), "maps": [time(1e7)]},
    }


def other_model(u, near, kind):
    """Diffusion with a flux at one end, advection, Burgers' equation, a conservation law, or
    sorption with a manufactured solution."""
    keys, ends = {
        "diffusion": (
            {"diffusivity": spreading(near(1e-3))},
            {"right": {"kind": "flux", "value": of(near(1e-4), C=1, length=1, time=-1)}},
        ),
        "advection": ({"velocity": speed(near(1e-2))}, {"right": {"kind": "outflow"}}),
        "burgers": (
            # The value of Burgers' equation is a velocity, by way of its direction.
            {
                "viscosity": spreading(near(1e-3)),
                "direction": u.bare(0.01, length=1, time=-1, C=-1),
            },
            {"right": {"kind": "outflow"}},
        ),
        "conservation": (
            {
                # A constant flux passes through, and only the budget shows it.
                "flux": of(near(1e-3), C=1, length=1, time=-1),
                "diffusivity": spreading(near(1e-3)),
                "source": of(near(1e-3), C=1, time=-1),
            },
            {"right": {"kind": "outflow"}},
        ),
        "manufactured": (
            {
                "kind": "sorption",
                "porosity": 0.5,
                "solid_density": of(1e3, density=1),
                "velocity": speed(near(1e-2)),
                "dispersion": spreading(near(1e-3)),
                "isotherm": {"kind": "linear", "coefficient": of(near(1e-3), density=-1)},
                "kinetics": {"rate": rate(near(0.1))},
                "source": "manufactured",
                "exact": of(near(0.5), C=1),
                "exact_sorbed": of(near(3e-4), C=1, density=-1),
            },
            {"right": {"kind": "outflow"}},
        ),
    }[kind]
    slow = {"where": f"x > {u.bare(0.5, length=1)}", "diffusivity": spreading(near(3e-4))}
    return {
        "mesh": {"size": length(1.0), "cells": 20},
        "model": {"kind": kind, **keys},
        "region": {"slow": slow} if kind == "diffusion" else {},
        "boundary": {"left": {"kind": "value", "value": of(near(1), C=1)}, **ends},
        "time": {"end": time(100.0), "step": time(2.0)},
        "output": {"estimate": False, "probes": [length(0.4)], "samples": 51},
    }
