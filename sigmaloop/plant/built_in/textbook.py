"""Small plants whose matrices are printed in their sources."""

from sigmaloop.spec.component import Table


def miao() -> Table:
    """The two-state example of the sensor-coding paper, with one eigenvalue at 1."""
    return {
        "name": "miao",
        "source": "Miao, Zhu, Pajic and Pappas, Coding Schemes for Securing Cyber-Physical "
        "Systems Against Stealthy Data Injection Attacks, 2017",
        "A": [[0.8, 0], [0.5, 1]],
        "B": [[1], [0.5]],
        "C": [[2, 0.5], [0, 1]],
        "states": ["state 1 [-]", "state 2 [-]"],
        "inputs": ["input [-]"],
        "outputs": ["sensor 1 [-]", "sensor 2 [-]"],
    }


def mo_sinopoli() -> Table:
    """A vehicle on a line, with a speed sensor and a position sensor."""
    signals = ["speed [length/step]", "position [length]"]
    return {
        "name": "mo-sinopoli",
        "source": "Mo and Sinopoli, False Data Injection Attacks in Control Systems, 2010",
        "A": [[1, 0], [1, 1]],
        "B": [[1], [0.5]],
        "C": [[1, 0], [0, 1]],
        "states": signals,
        "inputs": ["acceleration [length/step²]"],
        "outputs": signals,
    }


def batch_reactor() -> Table:
    """The unstable batch reactor of networked control, with two real unstable modes."""
    return {
        "name": "batch-reactor",
        "source": "The linearised batch reactor, as in Walsh and Ye",
        "A": [
            [1.38, -0.2077, 6.715, -5.676],
            [-0.5814, -4.29, 0, 0.675],
            [1.067, 4.273, -6.654, 5.893],
            [0.048, 4.273, 1.343, -2.104],
        ],
        "B": [[0, 0], [5.679, 0], [1.136, -3.146], [1.136, 0]],
        "C": [[1, 0, 1, -1], [0, 1, 0, 0]],
        "continuous": True,
        "dt": 0.05,
        "Q": 1e-3,
        "R": 1e-2,
        # The published model gives its signals neither names nor units.
        "states": [f"state {index} [-]" for index in (1, 2, 3, 4)],
        "inputs": ["input 1 [-]", "input 2 [-]"],
        "outputs": ["sensor 1 [-]", "sensor 2 [-]"],
    }


def cart_pendulum() -> Table:
    """An inverted pendulum on a cart, with position and angle measured."""
    return {
        "name": "cart-pendulum",
        "source": "Control Tutorials for MATLAB and Simulink, Inverted Pendulum",
        "A": [[0, 1, 0, 0], [0, -0.181818, 2.67273, 0], [0, 0, 0, 1], [0, -0.454545, 31.1818, 0]],
        "B": [[0], [1.81818], [0], [4.54545]],
        "C": [[1, 0, 0, 0], [0, 0, 1, 0]],
        "continuous": True,
        "dt": 0.02,
        "Q": [1e-8, 1e-5, 1e-8, 1e-5],  # disturbances are forces, so they act on the rates
        "R": 4e-6,  # 2 mm and 2 mrad
        "states": ["position [m]", "speed [m/s]", "angle [rad]", "angular rate [rad/s]"],
        "inputs": ["force [N]"],
        "outputs": ["position [m]", "angle [rad]"],
    }
