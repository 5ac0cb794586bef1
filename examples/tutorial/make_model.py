"""Write servo.mat into the working folder, as MATLAB's `save servo A B C` would.

A DC motor turns a load. The states are its angle [rad], speed [rad/s] and current [A], the input
is the voltage, and the angle and the speed are measured.
"""

from scipy.io import savemat

inertia, friction = 0.01, 0.02  # kg m², N m s
motor, resistance, inductance = 0.1, 1.0, 0.05  # N m / A, Ω, H

A = [
    [0, 1, 0],
    [0, -friction / inertia, motor / inertia],
    [0, -motor / inductance, -resistance / inductance],
]
B = [[0], [0], [1 / inductance]]
C = [[1, 0, 0], [0, 1, 0]]

savemat("servo.mat", {"A": A, "B": B, "C": C})
