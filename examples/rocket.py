"""Fly a RocketPy rocket: what decides its apogee, its impact point and its altitude over time?

Needs the `rocket` extra.  Usage: python rocket.py [budget]
"""

import sys

import chaospy as cp
import numpy as np
from rocketpy import Environment, Flight, GenericMotor, Rocket

import pce_sa

time = np.linspace(0, 60, 61)


def fly(mass, thrust, drag, inclination, heading, wind, chute):
    air = Environment()
    air.set_atmospheric_model("custom_atmosphere", wind_u=wind, wind_v=0)
    motor = GenericMotor(
        thrust_source=thrust,
        burn_time=3.5,
        chamber_radius=0.035,
        chamber_height=0.5,
        chamber_position=0.3,
        propellant_initial_mass=2.5,
        nozzle_radius=0.03,
        dry_mass=1.5,
        dry_inertia=(0.1, 0.1, 0.002),
    )
    rocket = Rocket(0.06, mass, (6, 6, 0.03), drag, drag, center_of_mass_without_motor=0)
    rocket.add_motor(motor, position=-1.2)
    rocket.add_nose(length=0.5, kind="von karman", position=1.3)
    rocket.add_trapezoidal_fins(4, root_chord=0.14, tip_chord=0.06, span=0.12, position=-1.0)
    rocket.add_parachute("main", cd_s=chute, trigger="apogee", lag=1)
    # A loose tolerance can give an apogee of 0 with no error.
    flight = Flight(rocket, air, 5, inclination, heading, rtol=1e-8)
    steps, height = flight.z.source.T
    return {
        "apogee": flight.apogee,
        "x_impact": flight.x_impact,
        "y_impact": flight.y_impact,
        "altitude": pce_sa.Series(steps, height),  # each flight has its own time steps
    }


inputs = {
    "mass": cp.Normal(14, 0.4),
    "thrust": cp.Normal(1500, 40),
    "drag": cp.Normal(0.5, 0.03),
    "inclination": cp.Normal(85, 1),
    "heading": cp.Normal(45, 3),
    "wind": cp.Normal(3, 1.5),
    "chute": cp.Normal(1, 0.08),
}
budget = int(sys.argv[1]) if len(sys.argv) > 1 else 100
result = pce_sa.analyze(fly, inputs, budget=budget, time=time, workers=2, store="rocket.runs")
print(result, end="\n\n")
print(result.regression_importance(["x_impact", "y_impact"]))
result.report("rocket.html")
