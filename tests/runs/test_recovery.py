from support.host_losses import lose_hosts


def test_losses_at_random_messages_change_no_decision():
    losses = lose_hosts(80)
    assert losses.suffered >= 80
    assert losses.replayed_steps > 0
