"""`sigmaloop provision`. No node is started here, so the host names are never looked up."""

import os
import shlex
import stat

import pytest
from typer.testing import CliRunner

from launch.cli import app
from protocol import bundle as bundles
from protocol.messages import ROLES
from sigmaloop.base.errors import InputError


def provision(out, *flags):
    line = ["provision", "miao", "--out", str(out), *flags]
    return CliRunner().invoke(app, line, catch_exceptions=False)


def test_bundles_are_owner_only_whatever_the_umask(tmp_path):
    umask = os.umask(0)
    try:
        provision(out := tmp_path / "bundles")
    finally:
        os.umask(umask)
    assert {path.name for path in out.iterdir()} == set(ROLES)
    for path in (out, *out.rglob("*")):
        assert stat.S_IMODE(path.stat().st_mode) == (0o700 if path.is_dir() else 0o600)


def test_the_default_is_loopback_and_the_printed_commands_can_be_pasted(tmp_path):
    lines = provision(out := tmp_path / "my bundles").stdout.splitlines()
    for index, (role, line) in enumerate(zip(ROLES, lines, strict=True)):
        words = shlex.split(line, comments=True)
        assert words == ["sigmaloop", "node", role, "--bundle", str(out / role)]
        assert bundles.read(out / role, role).listen == f"tcp://127.0.0.1:{5600 + index}"


def test_addresses_reach_the_bundles_of_those_who_need_them(tmp_path):
    said = provision(tmp_path, "--first-port=7000", "--address=sensor=lab2.invalid").stderr
    assert "left on loopback: plant, attacker" in said
    assert bundles.read(tmp_path / "sensor", "sensor").listen == "tcp://0.0.0.0:7001"
    assert bundles.read(tmp_path / "plant", "plant").peers == {
        "sensor": "tcp://lab2.invalid:7001",
        "monitor": "tcp://127.0.0.1:7005",
    }


@pytest.mark.parametrize(
    ("address", "complaint"),
    [
        ("sensor", "is not ROLE=HOST"),
        ("censor=:7000", "did you mean 'sensor'"),
        ("sensor=:99999", "is not an address"),
        ("sensor=:5600", "the same address"),
        ("sensor=0.0.0.0", "no node can connect"),
    ],
)
def test_a_bad_address_writes_nothing(tmp_path, address, complaint):
    with pytest.raises(InputError, match=complaint):
        provision(tmp_path, "--address", address)
    assert not any(tmp_path.iterdir())


def test_keys_are_replaced_only_by_force(tmp_path):
    provision(tmp_path, "--seed=1")
    first = bundles.read(tmp_path / "sensor", "sensor")
    with pytest.raises(InputError, match="already holds bundles"):
        provision(tmp_path, "--seed=1")
    assert bundles.read(tmp_path / "sensor", "sensor").curve == first.curve
    provision(tmp_path, "--seed=1", "--force")
    second = bundles.read(tmp_path / "sensor", "sensor")
    assert second.curve.secret != first.curve.secret
    assert second.part["link_key"] != first.part["link_key"]
