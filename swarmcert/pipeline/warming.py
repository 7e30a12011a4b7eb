"""After installing, another core compiles the simulator and the topology while this one solves the games."""

from swarmcert.core.background import compile_beside, never_compiled, spare_the_collector


def is_first_run() -> bool:
    from swarmcert.topology.fields.kernels import label_runs

    return never_compiled(label_runs)  # Every run needs it.


def begin() -> None:
    from swarmcert.simulation.steering import decide_blocks

    if never_compiled(decide_blocks):
        compile_beside(__name__)


def _compile() -> None:
    """A moment of two small flocks, whose kernels Numba leaves in its cache."""
    from swarmcert.simulation import Flock, Pursuer, Simulator, World
    from swarmcert.topology.warm_up import use_every_kernel

    flocks = (Flock(name="one", count=300), Flock(name="other", count=300))
    list(Simulator(World(duration=0.1, flocks=flocks, pursuers=(Pursuer(position=flocks[0].position),))))
    use_every_kernel()


if __name__ == "__main__":
    spare_the_collector()
    _compile()
