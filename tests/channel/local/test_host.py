import os

from pacecast.channel.local import host


def test_state_needs_no_home_and_skips_what_is_not_ours(tmp_path, monkeypatch):
    name = f"pacecast-{os.geteuid()}"
    absent, planted, usable, spare = places = [tmp_path / place for place in "abcd"]
    for place in planted, usable, spare:
        place.mkdir()
    (planted / name).symlink_to(spare)
    monkeypatch.delenv("PACECAST_STATE_DIR")
    monkeypatch.setenv("HOME", str(absent))
    monkeypatch.setattr(host, "_SHARED_FOLDERS", places)
    assert list(host.state_folders()) == [usable / name]
    assert (usable / name).stat().st_mode & 0o777 == 0o700 and not list(spare.iterdir())


def test_virtual_interfaces_do_not_change_who_a_machine_is(monkeypatch):
    def with_addresses(*addresses):
        monkeypatch.setattr(host, "_hardware_addresses", lambda: map(bytes.fromhex, addresses))
        return host.machine_ids()

    card, clone, bridge = "001b21000001", "001b21000002", "0242ac110001"
    assert with_addresses(bridge, card) == with_addresses(card) + with_addresses(bridge)
    assert with_addresses(card) != with_addresses(clone)
