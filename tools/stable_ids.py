"""A pytest plugin that gives each test the same name in every worker, as xdist requires."""


def pytest_make_parametrize_id(val: object, argname: str) -> str | None:
    # Bytes can hold the time at which they were made, as a gzip or zip header does.
    return argname if isinstance(val, bytes) else None
