from tests.support.service import anomaly  # noqa: F401
