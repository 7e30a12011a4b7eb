"""32 Crazyflies take off, swap places across a circle and land in Crazyflow, with and without the shield.

Crazyflow has its own physics, controller and contacts. Install it with `pip install "swarmcert[crazyflow]"`,
on Python 3.12 or later.
"""

import numpy as np
from crazyflow.control import Control
from crazyflow.sim import Sim
from scipy.spatial.distance import pdist

import swarmcert as sc

DRONES, TIME_STEP, LOOKS, DURATION = 32, 0.04, 4, 28.0
DOWNWASH = (0.24, 0.6)  # across, and up and down; Crazyflow's drones touch at 0.172 m
LEVEL = (0, 0, 0, 1, 0, 0, 0)  # the rest of a command: a quaternion, and body rates
drone = sc.PointMass(
    speed=1.0, acceleration=1.5, climb_rate=0.5, climb_acceleration=1.0, jerk=10, position_error=0.15
)

angles = np.arange(DRONES) * 2 * np.pi / DRONES
pads, up = np.c_[3.5 * np.cos(angles), 3.5 * np.sin(angles), np.zeros(DRONES)], np.array([0, 0, 1.2])
sim = Sim(n_drones=DRONES, control=Control.state)


def goals(time: float) -> np.ndarray:
    return pads + up if time < 4 else up - pads if time < 20 else -pads


def follow(position: np.ndarray, velocity: np.ndarray, thrust: np.ndarray) -> np.ndarray:
    # Its controller hovers 8 cm too high, so one that is to stand on the floor is told to go beneath it.
    position = position - [0, 0, 0.2] * (position[:, 2:] < 0.01)
    sim.state_control(np.c_[position, velocity, thrust, np.tile(LEVEL, (DRONES, 1))][None])
    sim.step(round(TIME_STEP / LOOKS * sim.freq))
    return np.c_[sim.data.states.pos[0], sim.data.states.vel[0]].astype(float)


def contacts() -> np.ndarray:
    """Crazyflow's own, but for those with the ground, which is body 0."""
    touching = np.asarray(sim.contacts()[0])
    return touching & sim.mj_model.geom_bodyid[np.asarray(sim.mjx_data._impl.contact.geom[0])].all(axis=1)


def fly(shields: list[sc.Shield], title: str) -> None:
    """Each shield takes an equal share of the drones, and knows nothing of the others."""
    sim.reset()
    sim.data = sim.data.replace(states=sim.data.states.replace(pos=sim.data.states.pos.at[0].set(pads)))
    for _ in range(300):  # the rotors start at rest
        states = follow(pads, 0 * pads, 0 * pads)
    shares = np.split(np.arange(DRONES), len(shields))
    touched, washed, least, error, guaranteed = False, False, np.inf, 0.0, []
    for time in np.arange(0, DURATION, TIME_STEP):
        steps = [
            shield.step(states[share], shield.towards(states[share], goals(time)[share]))
            for shield, share in zip(shields, shares, strict=True)
        ]
        position, velocity, thrust, sure = (
            np.concatenate([getattr(step, name) for step in steps])
            for name in ("position", "velocity", "acceleration", "guaranteed")
        )
        for early in np.arange(LOOKS)[::-1] * TIME_STEP / LOOKS:
            setpoint = position - velocity * early + thrust * early**2 / 2
            states = follow(setpoint, velocity - thrust * early, thrust)
            least = min(least, pdist(states[:, :3]).min())
            washed = washed | (pdist(states[:, :3] / np.repeat(DOWNWASH, [2, 1])) < 1)
            error = max(error, np.linalg.norm(states[:, :3] - setpoint, axis=1).max())
        touched = touched | contacts()
        guaranteed.append(sure.all())
    landed = (np.linalg.norm(states[:, :3] + pads, axis=1) < 0.1) & (states[:, 2] < 0.01)
    print(
        f"{title}: {np.sum(touched)} contacts, {np.sum(washed)} pairs within the downwash, least "
        f"distance {least:.3f} m, {landed.sum()} of {DRONES} landed, tracking error up to {error:.3f} m"
        + (f", all guaranteed in {np.mean(guaranteed):.0%} of steps" if len(shields) == 1 else "")
    )


# A shield for each drone only keeps it within its limits, so both flights ask the same of the controller.
fly([sc.Shield(drone, DOWNWASH, TIME_STEP, floor=0.0) for _ in range(DRONES)], "Without the shield")
fly([sc.Shield(drone, DOWNWASH, TIME_STEP, floor=0.0)], "With the shield")
