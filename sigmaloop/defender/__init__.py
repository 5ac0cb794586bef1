"""Filter, detectors, controller and actuator. None of them sees the true state."""
