"""Settings under which a Ray started here stays on loopback and contacts nothing outside.

Left alone, a Ray head asks cloud metadata addresses where it runs, reports its usage, and opens a
socket towards a public DNS server to learn its own address.
"""

import os
import site
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_ENVIRONMENT = {
    # Despite its name, this is what keeps every Ray process on loopback.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "file:///dev/null",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_TOKEN = Path(".ray", "auth_token")
#: Ray reads these on import, which the caller may have done already.
_CONSTANTS = ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV")


@contextmanager
def _environment(values: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _copy_token(source: Path, target: Path) -> None:
    """Between two home folders, unless the source has none or the target has one."""
    with suppress(OSError):
        token = (source / _TOKEN).read_bytes()
        (target / _TOKEN).parent.mkdir(mode=0o700, exist_ok=True)
        with os.fdopen(os.open(target / _TOKEN, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(token)


@contextmanager
def quiet_start(lifetime: ExitStack) -> Iterator[None]:
    """Start Ray's processes inside this. `lifetime` must stay open until they have ended."""
    from ray._private import ray_constants

    # A cluster configuration in the home folder is the only switch for the metadata requests.
    home = Path(
        lifetime.enter_context(tempfile.TemporaryDirectory(prefix="netgain-ray-", ignore_cleanup_errors=True))
    )
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    # Ray keeps one authentication token for the process, so both homes must hold the same one.
    own_home = Path.home()
    _copy_token(own_home, home)
    for name in _CONSTANTS:
        lifetime.callback(setattr, ray_constants, name, getattr(ray_constants, name))
        setattr(ray_constants, name, False)
    # Windows reads the second.
    homes = {"HOME": str(home), "USERPROFILE": str(home)}
    with _environment(_ENVIRONMENT | homes | {"PYTHONUSERBASE": site.getuserbase()}):
        yield
    _copy_token(home, own_home)
