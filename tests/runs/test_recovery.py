from scripts.checks import host_losses


def test_losses_at_random_messages_change_no_decision():
    assert int(host_losses.check(losses=80).split()[0]) >= 80
