from tests.support.service import launch  # noqa: F401
