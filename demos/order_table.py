"""The order of every scheme in 2D, on a solution whose source UFL derives.

    d/dt (w C + rho (1 - w) q) + div(u C - D grad C) = f,    C = 1 + (2 + x y) sin(4 t) / 4

q is Langmuir's isotherm q*(C), or with kinetics follows  q_t = k (q*(C) - q)  and a second source.
Pure advection is  C_t + u . grad C = f.  Its Taylor-Galerkin schemes are refined in space too.
"""

from dataclasses import replace

from common import FIRST_RANK, SORPTION_SCHEMES, output, say

import transport_fem as tf

C = "1 + (2 + x*y)*sin(4*t)/4"
carried = tf.Advection(velocity=[1.0, 0.5], exact=C, source="manufactured")
bed = tf.Sorption(porosity=0.5, velocity=[1.0, 0.5], dispersion=0.1, isotherm=tf.Langmuir(10, 2))
bed = replace(bed, exact=C, source="manufactured")
kinetic = replace(bed, kinetics=tf.Kinetics(rate=2.0), exact_sorbed="1 + y*cos(2*t)/3")

for title, model, sides, cells, degree, step, schemes in [
    ("advection", carried, tf.Inflow(C), 2, 1, 0.05, ["theta", "tg2", "tg3"]),
    ("kinetics", kinetic, tf.Value(C), 3, 4, 0.05, SORPTION_SCHEMES[:4]),
    ("sorption", bed, tf.Value(C), 3, 4, 0.05, SORPTION_SCHEMES),
]:
    mesh, time, space = tf.rectangle(1.0, cells), tf.Time(0.3, step=step), tf.Space(degree=degree)
    problem = tf.Problem(model, mesh, {"all": sides}, time, space=space)
    study = tf.converge(problem, levels=3, schemes=schemes)
    for scheme, order in study.orders.items():
        say(f"{title + ', ' + scheme:<40}{order:.2f}")

if FIRST_RANK:
    study.plot_order(output("order_table") / "order_table.png")
say(f"The plot is in {output('order_table') / 'order_table.png'}")
