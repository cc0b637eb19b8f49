from hypothesis import HealthCheck, settings

# Seeded, and indifferent to how busy the machine is.
settings.register_profile(
    "suite",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("suite")
